#include "ip/neighbour_cache.h"

#include <algorithm>
#include <utility>

namespace ackclock::ip {

const wire::Mac* NeighbourCache::find(Time now, const Address& address) const {
  // With the kernel's addresses, the driver writes the link header.
  if (context_.interface.kernel() != nullptr) return &context_.interface.mac();
  const auto found = entries_.find(address.bytes);
  if (found == entries_.end()) return nullptr;
  const Entry& entry = found->second;
  return entry.confirmed_at > now - context_.limits.neighbour_lifetime ? &entry.mac : nullptr;
}

// At the limit, the oldest entry is evicted, but never one that is static or has a waiter.
NeighbourCache::Entry& NeighbourCache::find_or_add(const Address& address) {
  while (entries_.size() >= context_.limits.max_neighbours && !entries_.contains(address.bytes)) {
    const auto age = [](const auto& item) {
      return item.second.waiters.linked() ? kNever : item.second.confirmed_at;
    };
    const auto oldest =
        std::min_element(entries_.begin(), entries_.end(),
                         [&](const auto& a, const auto& b) { return age(a) < age(b); });
    if (age(*oldest) == kNever) break;
    entries_.erase(oldest);
    ++context_.counters.state_shed;
  }
  return entries_.try_emplace(address.bytes, address).first->second;
}

void NeighbourCache::add_static(const Address& address, const wire::Mac& mac) {
  Entry& entry = find_or_add(address);
  entry.mac = mac;
  entry.confirmed_at = kNever;
  has_static_entries_ = true;
}

void NeighbourCache::resolve(Time now, const Address& address, Waiter& waiter) {
  if (const wire::Mac* mac = find(now, address)) return waiter.on_resolved(mac);
  Entry& entry = find_or_add(address);
  entry.waiters.push_back(waiter);
  if (!entry.linked()) send_request(now, entry);
}

void NeighbourCache::refresh(Time now, const Address& address) {
  if (context_.interface.kernel() != nullptr) return;
  Entry& entry = find_or_add(address);
  if (!entry.linked() && entry.confirmed_at <= now - kRequestInterval) send_request(now, entry);
}

void NeighbourCache::send_request(Time now, Entry& entry) {
  if (context_.tentative) return deferred_.push_back(entry);
  ++entry.requests;
  entry.retry_at = now + kRequestInterval;
  unanswered_.push_back(entry);
  context_.send(wire::kBroadcast, {.is_request = true,
                                   .sender = context_.interface.source_for(entry.address),
                                   .sender_mac = context_.interface.mac(),
                                   .target = entry.address});
}

void NeighbourCache::on_deadline(Time now) {
  while (deadline() <= now) {
    auto& entry = static_cast<Entry&>(*unanswered_.next());
    if (entry.requests < kMaxRequests) {
      send_request(now, entry);
    } else {
      notify_waiters(entry, nullptr);
      entries_.erase(Address(entry.address).bytes);
    }
  }
}

void NeighbourCache::notify_waiters(Entry& entry, const wire::Mac* mac) {
  while (entry.waiters.linked()) {
    auto& waiter = static_cast<Waiter&>(*entry.waiters.next());
    waiter.unlink();
    waiter.on_resolved(mac);
  }
}

void NeighbourCache::update(Time now, const Address& address, const wire::Mac& mac) {
  const auto found = entries_.find(address.bytes);
  if (found == entries_.end() || found->second.confirmed_at == kNever) return;
  Entry& entry = found->second;
  if (entry.mac != mac) ++generation_;
  entry.mac = mac;
  entry.confirmed_at = now;
  entry.requests = 0;
  entry.unlink();
  notify_waiters(entry, &mac);
}

void NeighbourCache::on_message(Time now, const wire::NeighbourMessage& message) {
  const Interface& interface = context_.interface;
  const bool asks_for_us = message.is_request && interface.is_own(message.target);
  if (interface.is_peer(message.sender)) {
    // Another host's request never evicts an entry.
    if (asks_for_us && entries_.size() < context_.limits.max_neighbours) {
      entries_.try_emplace(message.sender.bytes, message.sender);
    }
    update(now, message.sender, message.sender_mac);
  }
  // An ARP announcement has the form of a request, and gets no reply.
  if (!asks_for_us || message.sender == message.target) return;
  if (context_.tentative && deferred_requests_for_us_.size() < kMaxDeferredReplies) {
    return deferred_requests_for_us_.push_back(message);
  }
  reply_to(message);
}

void NeighbourCache::reply_to(const wire::NeighbourMessage& request) {
  if (context_.tentative || !context_.queue.has_room_for_reply()) {
    ++context_.counters.replies_limited;
    return;
  }
  context_.send(
      request.sender_mac,
      {.sender = request.target, .sender_mac = context_.interface.mac(), .target = request.sender});
}

void NeighbourCache::send_deferred(Time now) {
  for (const auto& request : std::exchange(deferred_requests_for_us_, {})) reply_to(request);
  while (deferred_.linked()) send_request(now, static_cast<Entry&>(*deferred_.next()));
}

}  // namespace ackclock::ip
