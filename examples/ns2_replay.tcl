# Replays a trace from `gpuselfsim generate --format ns2` over one link. In the output, the lines
# that begin with r are the packets that reach the sink.
#
#     ns ns2_replay.tcl traffic.ns2 events.tr

lassign $argv name output
set file [open $name rb]
set end 0
while {[binary scan [read $file 8] IuIu gap size] == 2} { incr end $gap }
close $file

set ns [new Simulator]
set events [open $output w]
$ns trace-all $events
set sender [$ns node]
set receiver [$ns node]
$ns simplex-link $sender $receiver 1Gb 0ms DropTail
$ns queue-limit $sender $receiver 100000

set udp [new Agent/UDP]
$udp set packetSize_ 65535 ;# It would split packets of over 1,000 bytes.
$ns attach-agent $sender $udp
set sink [new Agent/Null]
$ns attach-agent $receiver $sink
$ns connect $udp $sink

Tracefile set debug_ 0
set trace [new Tracefile]
$trace filename $name
set traffic [new Application/Traffic/Trace]
$traffic attach-agent $udp
$traffic attach-tracefile $trace

# ns-2 begins a trace at a random record. The first draw from this seed is 8e-9, which picks the
# first of up to 59 million. A trace also wraps around, so stop just after its last packet.
$ns at 0 "$defaultRNG seed 117488155; $traffic start"
$ns at [expr {($end + 0.5) / 1e6}] "$traffic stop"
$ns at [expr {$end / 1e6 + 10}] "$ns flush-trace; close $events; exit"
$ns run
