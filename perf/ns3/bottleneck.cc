// Bulk TCP flows through one bottleneck in ns-3, set up as `ackclock sim` models it. It prints one
// line of JSON. perf/against-ns3 builds and runs it.
#include <ns3/bulk-send-application.h>
#include <ns3/bulk-send-helper.h>
#include <ns3/core-module.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/packet-sink-helper.h>
#include <ns3/packet-sink.h>
#include <ns3/point-to-point-helper.h>
#include <ns3/queue-disc.h>
#include <ns3/traffic-control-helper.h>

#include <iostream>

using namespace ns3;

namespace {

struct Path {
  std::string law = "Cubic";
  std::string rate = "20Mbps";
  Time delay = MilliSeconds(20);
  unsigned threshold = 0;  // Mark at this many packets. With 0, the queue is CoDel.
  unsigned flows = 1;
  bool ecn = false;
  double seconds = 10;
};

void configure_tcp(const Path& path) {
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue("ns3::Tcp" + path.law));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(1 << 22));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(1 << 22));
  Config::SetDefault("ns3::TcpSocket::DelAckTimeout", TimeValue(MilliSeconds(40)));
  Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
  Config::SetDefault("ns3::TcpSocketBase::UseEcn", StringValue(path.ecn ? "On" : "Off"));
}

// RED with no averaging and equal thresholds is a plain marking threshold.
Ptr<QueueDisc> install_queue(const Path& path, const Ptr<NetDevice>& device) {
  TrafficControlHelper helper;
  if (path.threshold == 0) {
    helper.SetRootQueueDisc("ns3::CoDelQueueDisc", "MaxSize", StringValue("1000p"), "UseEcn",
                            BooleanValue(path.ecn));
  } else {
    helper.SetRootQueueDisc("ns3::RedQueueDisc", "MaxSize", StringValue("1000p"), "UseEcn",
                            BooleanValue(true), "UseHardDrop", BooleanValue(false), "Gentle",
                            BooleanValue(false), "QW", DoubleValue(1), "MinTh",
                            DoubleValue(path.threshold), "MaxTh", DoubleValue(path.threshold));
  }
  return helper.Install(device).Get(0);
}

// The time that packets waited, averaged over the packets.
struct Sojourn {
  double sum = 0;
  double count = 0;

  void add(Time time) {
    sum += time.GetSeconds();
    ++count;
  }
};

}  // namespace

int main(int argc, char** argv) {
  Path path;
  CommandLine line;
  line.AddValue("law", "", path.law);
  line.AddValue("rate", "", path.rate);
  line.AddValue("delay", "", path.delay);
  line.AddValue("threshold", "", path.threshold);
  line.AddValue("flows", "", path.flows);
  line.AddValue("ecn", "", path.ecn);
  line.AddValue("seconds", "", path.seconds);
  line.Parse(argc, argv);
  configure_tcp(path);

  NodeContainer nodes;
  nodes.Create(2);
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", StringValue(path.rate));
  link.SetChannelAttribute("Delay", TimeValue(path.delay));
  link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("1p"));
  const NetDeviceContainer devices = link.Install(nodes);
  InternetStackHelper().Install(nodes);
  const Ptr<QueueDisc> queue = install_queue(path, devices.Get(0));
  Sojourn sojourn;
  queue->TraceConnectWithoutContext("SojournTime", MakeCallback(&Sojourn::add, &sojourn));
  const Ipv4Address server =
      Ipv4AddressHelper("198.18.0.0", "255.255.255.0").Assign(devices).GetAddress(1);

  ApplicationContainer sinks;
  for (unsigned flow = 0; flow < path.flows; ++flow) {
    const InetSocketAddress address(server, 5201 + flow);
    sinks.Add(PacketSinkHelper("ns3::TcpSocketFactory", address).Install(nodes.Get(1)));
    BulkSendHelper sender("ns3::TcpSocketFactory", address);
    sender.SetAttribute("SendSize", UintegerValue(1448 * 45));
    sender.Install(nodes.Get(0));
  }
  Simulator::Stop(Seconds(path.seconds));
  Simulator::Run();

  std::cout << R"({"bytes": [)";
  for (unsigned flow = 0; flow < path.flows; ++flow) {
    std::cout << (flow == 0 ? "" : ", ") << DynamicCast<PacketSink>(sinks.Get(flow))->GetTotalRx();
  }
  std::cout << R"(], "queue_seconds": )" << sojourn.sum / sojourn.count << R"(, "drops": )"
            << queue->GetStats().nTotalDroppedPackets << R"(, "marks": )"
            << queue->GetStats().nTotalMarkedPackets << "}\n";
  Simulator::Destroy();
}
