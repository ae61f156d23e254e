// Replays a trace from `gpuselfsim generate --format ns3` over one link, and prints the time and
// the size of each packet that reaches the sink.
//
//     g++ -std=c++17 ns3_replay.cc -o replay -lns3-{core,network,internet,point-to-point,applications}
//     ./replay traffic.ns3 > received.txt

#include <cstdio>
#include <fstream>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

static void Received(Ptr<const Packet> packet, const Address&) {
  std::printf("%.6f %u\n", Simulator::Now().GetSeconds(), packet->GetSize());
}

int main(int argc, char** argv) {
  // The client would replace a file that it cannot open by a trace of its own, without a word.
  unsigned index, first;
  char type;
  if (argc != 2 || !(std::ifstream(argv[1]) >> index >> type >> first)) {
    std::fprintf(stderr, "give the name of a trace that can be read\n");
    return 1;
  }

  NodeContainer nodes(2);
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", StringValue("1Gbps"));
  link.SetDeviceAttribute("Mtu", UintegerValue(65535));
  link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("100000p"));
  InternetStackHelper().Install(nodes);
  auto addresses = Ipv4AddressHelper("192.0.2.0", "255.255.255.0").Assign(link.Install(nodes));

  InetSocketAddress target(addresses.GetAddress(1), 9);
  auto sink = PacketSinkHelper("ns3::UdpSocketFactory", target).Install(nodes.Get(1));
  sink.Get(0)->TraceConnectWithoutContext("Rx", MakeCallback(&Received));

  UdpTraceClientHelper client(target, argv[1]);
  client.SetAttribute("MaxPacketSize", UintegerValue(65535));  // It would split at 1,024 bytes.
  client.SetAttribute("TraceLoop", BooleanValue(false));
  // The first packet leaves as the client starts, whatever its time.
  client.Install(nodes.Get(0)).Start(MilliSeconds(first));

  Simulator::Run();
  Simulator::Destroy();
}
