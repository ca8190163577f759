#include "tool/iperf3/tickets.h"

#include <random>

#include "wire/bytes.h"

namespace ackclock::iperf3 {

std::string ticket_of(std::uint64_t secret) {
  std::string ticket(kTicketSize, static_cast<char>(kTicketMark));
  for (std::size_t at = kTicketSize - 1; at > 0; --at, secret >>= 8) {
    ticket[at] = static_cast<char>(secret);
  }
  return ticket;
}

const Tickets::Target* Tickets::View::find(const std::uint8_t* ticket) {
  if (version_ != tickets_.version_.load(std::memory_order_acquire)) {
    const std::lock_guard lock(tickets_.mutex_);
    version_ = tickets_.version_;
    targets_ = tickets_.targets_;
  }
  const std::uint64_t bytes =
      std::uint64_t{wire::load_be32(ticket)} << 32 | wire::load_be32(ticket + 4);
  const auto found = targets_.find(bytes & kLargestSecret);
  return found == targets_.end() ? nullptr : &found->second;
}

std::uint64_t Tickets::add(Target target, bool repeatable) {
  std::random_device entropy;
  std::uniform_int_distribution<std::uint64_t> draw(1, kLargestSecret);
  const std::lock_guard lock(mutex_);
  std::uint64_t secret = repeatable ? version_ + 1 : draw(entropy);
  while (targets_.contains(secret)) secret = draw(entropy);
  targets_.emplace(secret, std::move(target));
  ++version_;
  return secret;
}

void Tickets::remove(std::uint64_t secret) {
  const std::lock_guard lock(mutex_);
  if (targets_.erase(secret) != 0) ++version_;
}

}  // namespace ackclock::iperf3
