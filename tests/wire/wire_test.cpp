#include <gmock/gmock.h>

#include <random>

#include "host/pair.h"
#include "wire/run_reader.h"

namespace ackclock::wire {
namespace {

using Bytes = std::vector<std::uint8_t>;

Bytes random_bytes(std::size_t size, unsigned seed) {
  std::mt19937 random(seed);
  Bytes bytes(size);
  for (std::uint8_t& byte : bytes) byte = static_cast<std::uint8_t>(random());
  return bytes;
}

// RFC 1071 §1, word by word.
std::uint16_t plain_sum(ByteView bytes) {
  std::uint32_t total = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    total += static_cast<std::uint32_t>(bytes[i]) << (i % 2 * 8);
    total = (total & 0xffff) + (total >> 16);
  }
  return static_cast<std::uint16_t>(total);
}

TEST(Checksum, MatchesTheExampleInRfc1071) {
  const Bytes bytes{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7};
  EXPECT_EQ(swapped(sum(bytes)), 0xddf2);
}

class EachKernel : public testing::TestWithParam<const Kernels*> {};
INSTANTIATE_TEST_SUITE_P(Simd, EachKernel, testing::ValuesIn(supported_kernels()),
                         [](const auto& test) { return std::string(name_of(test.param->simd)); });

TEST_P(EachKernel, SumsAsRfc1071AtEveryLengthAndAlignment) {
  const Bytes noise = random_bytes(400, 1);
  for (std::size_t offset = 0; offset < 66; ++offset) {
    for (std::size_t size = 0; size < 330; ++size) {
      ASSERT_EQ(fold(GetParam()->sum(&noise[offset], size)), plain_sum({&noise[offset], size}))
          << size << " bytes at " << offset;
    }
  }
  const Bytes ones((1 << 20) + 1, 0xff);
  for (const ByteView most : {ByteView(ones).first(1 << 20), ByteView(ones).subspan(1)}) {
    EXPECT_EQ(fold(GetParam()->sum(most.data(), most.size())), 0xffff);
  }
}

TEST_P(EachKernel, FindsAnyOneWrongByteAtAnyAlignmentAndNoneOutside) {
  const Bytes right = random_bytes(400, 3);
  Bytes data = right;
  for (std::size_t start = 0; start < 64; ++start) {
    for (const std::size_t size : {0, 1, 31, 32, 47, 63, 64, 65, 95, 96, 127, 128, 159, 191, 300}) {
      for (std::size_t at = 0; at < start + size + 32; ++at) {
        data[at] ^= 1;
        ASSERT_EQ(GetParam()->same(&right[start], &data[start], size),
                  at < start || at >= start + size)
            << size << " bytes from " << start << ", wrong at " << at;
        data[at] ^= 1;
      }
    }
  }
}

TEST_P(EachKernel, CanBeChosen) {
  use_kernels(GetParam()->simd);
  EXPECT_EQ(&kernels(), GetParam());
  use_kernels(Simd::fastest);
  EXPECT_EQ(&kernels(), supported_kernels().back());
}

TEST(Simd, RefusesWhatTheCpuCannotRun) {
  const Simd foreign = kernels().simd == Simd::neon ? Simd::avx2 : Simd::neon;
  EXPECT_THAT([&] { use_kernels(foreign); },
              testing::ThrowsMessage<ConfigError>(testing::HasSubstr(
                  "cannot run " + std::string(name_of(foreign)) + "; choose from auto, portable")));
}

TEST(Checksum, SumsPiecesOfOddLength) {
  const Bytes bytes = random_bytes(100, 2);
  const std::array rest{ByteView(bytes).subspan(7, 30), ByteView(bytes).subspan(37)};
  EXPECT_EQ(fold(sum(Payload{ByteView(bytes).first(7), rest, 90})),
            plain_sum(ByteView(bytes).first(90)));
}

class TestPattern : public testing::Test {
 protected:
  host::PlainDevice device;
  Pattern pattern{device.allocate(Pattern::kRegionSize)};
};

// Two versions of ackclock must be able to verify each other.
TEST_F(TestPattern, NeverChanges) {
  EXPECT_THAT(Bytes(pattern.view(0, 4).begin(), pattern.view(0, 4).end()),
              testing::ElementsAre(0x5c, 0xf6, 0xee, 0x79));
  EXPECT_EQ(pattern.mismatches(16381, pattern.view(0, 40000)), 0);
}

TEST_F(TestPattern, SumsAnyRangeWithoutReadingIt) {
  for (const std::uint64_t offset : {0ULL, 1ULL, 16380ULL, 16381ULL, (1ULL << 40) + 3}) {
    for (const std::size_t size : {1, 2, 1447, 1448, 65536}) {
      const ByteView view = pattern.view(offset, size);
      EXPECT_EQ(pattern.sum(view) % 0xffff, plain_sum(view) % 0xffff) << offset << " " << size;
    }
  }
}

TEST_F(TestPattern, CatchesAFlippedAndAMisplacedByte) {
  Bytes data(pattern.view(5000, 1448).begin(), pattern.view(5000, 1448).end());
  EXPECT_EQ(pattern.mismatches(5000, data), 0);
  for (const std::uint64_t shift : {1ULL, 1448ULL, 4096ULL, 65536ULL, 1ULL << 32}) {
    EXPECT_GT(pattern.mismatches(5000 + shift, data), 1400) << shift;
  }
  data[700] ^= 0x10;
  EXPECT_EQ(pattern.mismatches(5000, data), 1);
}

struct Shape {
  const char* source;
  const char* destination;
  std::uint16_t vlan;
  bool timestamps;
};

class Frames : public testing::TestWithParam<Shape> {
 protected:
  [[nodiscard]] FourTuple tuple() const {
    return {Address::parse(GetParam().source), Address::parse(GetParam().destination), 4000, 5201};
  }
  [[nodiscard]] TcpHeader header(std::uint32_t seq) const {
    return {.seq = {seq},
            .ack = {77},
            .window = 1000,
            .flags = kAck,
            .has_timestamps = GetParam().timestamps,
            .ts_val = 5,
            .ts_ecr = 6};
  }
  [[nodiscard]] TxFrame write(const TcpHeader& tcp, ByteView data, TxOffloads offloads = {}) const {
    TxFrame frame{.payload = data};
    HeaderTemplate({{{2, 0, 0, 0, 0, 1}}, {{2, 0, 0, 0, 0, 2}}, GetParam().vlan}, tuple(), 0xb8)
        .write(tcp, sum(data), offloads, frame);
    return frame;
  }
  static Bytes flat(const TxFrame& frame) {
    Bytes bytes(frame.headers().begin(), frame.headers().end());
    bytes.insert(bytes.end(), frame.payload.begin(), frame.payload.end());
    return bytes;
  }

  const Bytes payload = random_bytes(101, 3);
  Packet packet;
};

INSTANTIATE_TEST_SUITE_P(Each, Frames,
                         testing::Values(Shape{"198.18.0.1", "198.18.0.2", 0, false},
                                         Shape{"198.18.0.1", "198.18.0.2", 0, true},
                                         Shape{"198.18.0.1", "198.18.0.2", 7, true},
                                         Shape{"2001:2::1", "2001:2::2", 0, false},
                                         Shape{"2001:2::1", "2001:2::2", 4094, true}));

TEST_P(Frames, ParseGivesBackWhatWasWritten) {
  TcpHeader sent = header(0xfffffff0);
  sent.ecn = Ecn::ect0;
  sent.sack_count = 3;
  sent.sack = {{{{1}, {2}}, {{3}, {4}}, {{5}, {6}}}};
  const Bytes bytes = flat(write(sent, payload));
  ASSERT_EQ(parse({bytes}, packet), Parsed::tcp);
  EXPECT_EQ(packet.tuple, tuple().reversed());
  EXPECT_EQ(packet.vlan, GetParam().vlan);
  const Segment& got = packet.segment;
  EXPECT_EQ(
      std::tie(got.seq, got.ack, got.window, got.flags, got.ecn, got.has_timestamps, got.sack),
      std::tie(sent.seq, sent.ack, sent.window, sent.flags, sent.ecn, sent.has_timestamps,
               sent.sack));
  EXPECT_TRUE(std::ranges::equal(got.payload.first, payload));
}

TEST_P(Frames, SynOptionsSurvive) {
  TcpHeader syn = header(1);
  syn.flags = kSyn;
  syn.mss = 8960;
  syn.window_scale = 13;
  syn.sack_permitted = true;
  Bytes bytes = flat(write(syn, {}));
  bytes.resize(bytes.size() + 6, 0xee);  // Ethernet's padding.
  ASSERT_EQ(parse({bytes}, packet), Parsed::tcp);
  EXPECT_EQ(packet.segment.mss, 8960);
  EXPECT_EQ(packet.segment.window_scale, 13);
  EXPECT_TRUE(packet.segment.sack_permitted);
  EXPECT_EQ(packet.segment.length(), 1);
}

TEST_P(Frames, AFrameCutShortIsMalformed) {
  const Bytes bytes = flat(write(header(1), payload));
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    const Bytes cut(bytes.begin(), bytes.begin() + static_cast<std::ptrdiff_t>(size));
    EXPECT_EQ(parse({cut}, packet), Parsed::malformed) << size;
  }
}

TEST_P(Frames, OnlyTheExactUnfinishedChecksumIsExcused) {
  Bytes bytes = flat(write(header(1), payload, {.tcp_checksum = true}));
  EXPECT_EQ(parse({bytes}, packet), Parsed::bad_checksum);
  EXPECT_EQ(parse({bytes, {}, RxChecksum::maybe_unfinished}, packet), Parsed::tcp);
  EXPECT_TRUE(packet.unfinished_checksum);
  bytes[packet.l2_size + packet.l3_size + 16U] ^= 1;
  EXPECT_EQ(parse({bytes, {}, RxChecksum::maybe_unfinished}, packet), Parsed::bad_checksum);
}

TEST_P(Frames, ARunIsWrittenAsEachOfItsFramesWouldBe) {
  const TxFrame first = write(header(0xffffff00), payload);
  RunWriter writer(first, sum(payload));
  for (std::uint32_t i = 1; i < 200; ++i) {
    const Bytes next = random_bytes(payload.size(), i);
    TxFrame frame{};
    writer.write_next(next, sum(next), frame);
    ASSERT_EQ(flat(frame), flat(write(header(0xffffff00 + 101 * i), next))) << i;
  }
}

// Whatever one bit is wrong, prediction must not let in what parsing would treat differently.
TEST_P(Frames, PredictionTakesOnlyAFrameThatSaysTheSame) {
  const Bytes first = flat(write(header(0xffffffd0), payload));
  const Bytes other = random_bytes(payload.size(), 4);
  const TxFrame second = write(header(0xffffffd0 + 101), other);
  ASSERT_EQ(parse({first}, packet), Parsed::tcp);
  const Bytes whole = flat(second);
  ASSERT_TRUE(RunReader::may_follow({first}, packet, {whole}));
  const auto read = [&](const RxFrame& frame) {
    return RunReader({first}, packet).read_next(frame);
  };
  EXPECT_TRUE(std::ranges::equal(read({whole}), other));
  EXPECT_TRUE(std::ranges::equal(read({second.headers(), {&second.payload, 1}}), other));
  EXPECT_TRUE(read({first}).empty());
  EXPECT_TRUE(read({ByteView(whole).first(whole.size() - 1)}).empty());
  for (std::size_t bit = 0; bit < 8 * whole.size(); ++bit) {
    Bytes damaged = whole;
    damaged[bit / 8] ^= static_cast<std::uint8_t>(1 << bit % 8);
    EXPECT_TRUE(read({damaged}).empty()) << "byte " << bit / 8;
  }
  TcpHeader later = header(0xffffffd0 + 101);
  later.ack = {78};
  EXPECT_TRUE(read({flat(write(later, other))}).empty());
}

TEST(Addresses, ParseAndPrint) {
  EXPECT_EQ(Prefix::parse("198.18.3.9/15").network().to_string(), "198.18.0.0/15");
  EXPECT_TRUE(Prefix::parse("198.18.3.9/15").contains(Address::parse("198.19.255.1")));
  EXPECT_FALSE(Prefix::parse("198.18.3.9/15").contains(Address::parse("198.20.0.1")));
  EXPECT_FALSE(Prefix::parse("2001:2::1/0").contains(Address::parse("198.18.0.1")));
  EXPECT_EQ((SocketAddress{Address::parse("2001:2:0::0001"), 80}).to_string(), "[2001:2::1]:80");
  EXPECT_EQ(Mac::parse("02:AB:00:00:00:01").to_string(), "02:ab:00:00:00:01");
  for (const char* text : {"198.18.0.1/33", "198.18.0/24", "2001:2::1/129", "/24", ""}) {
    EXPECT_THROW(Prefix::parse(text), ConfigError) << text;
  }
  EXPECT_THROW(Mac::parse("02:00:00:00:00"), ConfigError);
}

}  // namespace
}  // namespace ackclock::wire
