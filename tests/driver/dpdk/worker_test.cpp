// Two workers on a pair of rings, in virtual time.

#include "driver/dpdk/worker/worker.h"

#include <gtest/gtest.h>

#include "driver/dpdk/port/ring_queue.h"
#include "host/stack.h"
#include "path/pair.h"
#include "test_eal.h"

namespace ackclock::dpdk {
namespace {

struct RingEnd {
  RingEnd(path::End end, rte_ring* in, rte_ring* out, const Time& clock)
      : context({.name = "ring",
                 .node = {.settings = path::settings_of(end, {.net = {.probe_address = false}})},
                 .plan = {.tx = {.buffers = 64}},
                 .burst = 8}),
        queue(in, out) {
    context.now = [&clock] { return clock; };
    context.queue_map.publish({.queues = {&queue}});
  }

  NodeContext context;
  RingQueue queue;
  Worker worker{context, 0};
};

TEST(WorkerClock, AStaleTimeDoesNotShortenARoundTrip) {
  start_test_eal();
  const Ring forth = make_ring(64);
  const Ring back = make_ring(64);
  Time clock = 1s;
  Handler handler;
  RingEnd client(path::End::client, back.get(), forth.get(), clock);
  RingEnd server(path::End::server, forth.get(), back.get(), clock);
  const SocketAddress remote{path::server_address({}), 5201};
  client.context.node().add_neighbour(
      remote.ip, server.context.setup.node.settings.net.mac.value_or(wire::Mac{}));
  Connection* connection = nullptr;
  server.worker.start(clock, [&](Core& core) {
    core.listen(remote.port, handler);
    return std::make_unique<Application>();
  });
  client.worker.start(clock, [&](Core& core) {
    connection = &core.connect(remote, handler);
    return std::make_unique<Application>();
  });

  client.worker.turn(clock);
  // The client reads the clock after 3 ms, and then loses its CPU until the SYN-ACK has come.
  const Time stale = clock + 3ms;
  clock += 10ms;
  server.worker.turn(clock);
  client.worker.turn(stale);
  EXPECT_EQ(connection->info().min_rtt, 10ms);

  for (RingEnd* end : {&client, &server}) {
    end->worker.disconnect();
    end->queue.free_all_sent(end->worker.builder());
    end->worker.finish(clock);
  }
}

}  // namespace
}  // namespace ackclock::dpdk
