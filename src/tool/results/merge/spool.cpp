#include "tool/results/merge/spool.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <string>
#include <system_error>

namespace ackclock::results::merge {
namespace {

[[noreturn]] void fail_to_spool() {
  throw std::system_error(
      errno, std::generic_category(),
      "cannot keep the intervals in a temporary file (TMPDIR names its folder)");
}

// In memory, if no folder can take it.
int open_unnamed_file() {
  std::error_code no_folder;
  std::string path = std::filesystem::temp_directory_path(no_folder) / "ackclock-merge-XXXXXX";
  const int file = no_folder ? -1 : mkostemp(path.data(), O_CLOEXEC);
  if (file < 0) return memfd_create("ackclock-merge", MFD_CLOEXEC);
  unlink(path.c_str());
  return file;
}

// `transfer` is pread or pwrite.
template <typename Byte, typename Transfer>
void transfer_all(int file, std::uint64_t offset, std::span<Byte> bytes, Transfer transfer) {
  while (!bytes.empty()) {
    const ssize_t size = transfer(file, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (size <= 0) fail_to_spool();
    bytes = bytes.subspan(static_cast<std::size_t>(size));
    offset += static_cast<std::uint64_t>(size);
  }
}

}  // namespace

Spool::Spool() : file_(open_unnamed_file()) {
  if (file_ < 0) fail_to_spool();
}

Spool::~Spool() { close(file_); }

void Spool::write_bytes(std::uint64_t offset, std::span<const std::byte> bytes) const {
  transfer_all(file_, offset, bytes, pwrite);
}

void Spool::read_bytes(std::uint64_t offset, std::span<std::byte> bytes) const {
  transfer_all(file_, offset, bytes, pread);
}

}  // namespace ackclock::results::merge
