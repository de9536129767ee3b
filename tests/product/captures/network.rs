//! Modbus TCP in captures of a network.

use super::ethernet::{CLIENT, Connection, Link, SERVER, reply, request, untidy_exchanges};
use crate::support::program::{Home, decode, text_of};
use crate::support::traffic::{bytes, pcap, random_bytes, rtu, spaced};

fn hex_of<const N: usize>(messages: [Vec<u8>; N]) -> Vec<String> {
    messages.iter().map(|message| spaced(message)).collect()
}

#[test]
fn every_link_type_and_any_port_give_each_message_once_and_in_order() {
    let expected = hex_of([request(1), reply(1), request(2), request(3), reply(2), reply(3), request(4), reply(4)]);
    for (link, port) in Link::ALL.into_iter().zip([502, 5020, 50_200].into_iter().cycle()) {
        let records = decode(pcap(link.number(), &untidy_exchanges(link, port)), &[]);
        assert_eq!(text_of(&records, "hex"), expected, "link type {}", link.number());
        assert_eq!(text_of(&records, "protocol"), ["modbus-tcp"; 8]);
        let answered = records.iter().filter(|record| record["kind"] == "reply" && record["latency_ms"].is_number());
        assert_eq!(answered.count(), 4);
    }
}

#[test]
fn a_message_may_come_a_byte_at_a_time() {
    let mut opened = Connection::new(Link::Ethernet, 40_000, 5020);
    let after_opening = [opened.open().to_vec(), request(1).chunks(1).map(|byte| opened.send(CLIENT, byte)).collect()];
    assert_eq!(text_of(&decode(pcap(1, &after_opening.concat()), &[]), "hex"), hex_of([request(1)]));
}

#[test]
fn a_capture_that_begins_inside_a_message_pairs_the_next_two() {
    let mut connection = Connection::new(Link::Ethernet, 40_000, 502);
    let messages = [reply(1)[7..].to_vec(), request(2), reply(2)];
    let packets = [0, 1, 2].map(|index| connection.send([SERVER, CLIENT, SERVER][index], &messages[index]));
    let records = decode(pcap(1, &packets), &[]);
    assert_eq!(text_of(&records, "hex"), hex_of(messages));
    assert_eq!(records[2]["latency_ms"], 30.0);
}

/// Two clients that use the same transaction number, and whose replies cross.
fn two_connections() -> Vec<u8> {
    let [mut one, mut other] = [40_000, 40_001].map(|port| Connection::new(Link::Ethernet, port, 502));
    let packets = [
        one.send(CLIENT, &bytes("0001 0000 0006 01 03 000A 0002")),
        other.send(CLIENT, &bytes("0001 0000 0006 01 03 0014 0002")),
        one.send(SERVER, &reply(1)),
        other.send(SERVER, &reply(1)),
    ];
    pcap(1, &packets)
}

#[test]
fn each_connection_is_paired_by_itself_and_stays_so_in_a_recording() {
    let home = Home::new();
    let output = home.run_with(&["decode", "--json", "--record", "kept.pcapng"], two_connections());
    let records = output.expect(0, &["2 TCP connections"]).json();
    let summaries = text_of(&records, "summary");
    assert!(summaries[2].contains("holding 10") && summaries[3].contains("holding 20"), "{summaries:?}");
    assert_eq!(home.run("decode kept.pcapng --json").json(), records);
}

#[test]
fn a_write_and_its_copy_are_told_apart_by_their_direction() {
    let (mut connection, write) =
        (Connection::new(Link::Ethernet, 40_000, 502), bytes("0001 0000 0006 01 06 0001 0003"));
    let packets = [SERVER, CLIENT, CLIENT, SERVER].map(|from| connection.send(from, &write));
    assert_eq!(text_of(&decode(pcap(1, &packets), &[]), "kind"), ["reply", "request", "request", "reply"]);
}

#[test]
fn bytes_that_the_capture_lacks_are_marked_and_cost_only_their_message() {
    let mut connection = Connection::new(Link::Ethernet, 40_000, 502);
    let mut packets = vec![connection.send(CLIENT, &request(1)), connection.send(SERVER, &reply(1)[..9])];
    connection.send(SERVER, &reply(1)[9..11]);
    packets.push(connection.send(SERVER, &reply(1)[11..]));
    packets.extend([connection.send(CLIENT, &request(2)), connection.send(SERVER, &reply(2))]);
    let output = Home::new().run_with(&["decode", "--json"], pcap(1, &packets)).expect(0, &["lacks bytes", "1 place"]);
    let expected = hex_of([request(1), reply(1)[..9].to_vec(), reply(1)[11..].to_vec(), request(2), reply(2)]);
    assert_eq!(text_of(&output.json(), "hex"), expected);
}

#[test]
fn other_traffic_is_skipped_and_counted() {
    let mut web = Connection::new(Link::Ethernet, 40_001, 443);
    let mut packets: Vec<_> =
        random_bytes(&mut fastrand::Rng::with_seed(3), 40_000).chunks(100).map(|junk| web.send(SERVER, junk)).collect();
    packets.push(bytes("FFFFFFFFFFFF 020000000001 0806 0001 0800 06 04 0001"));
    let home = Home::new();
    home.run_with(&["decode"], pcap(1, &packets)).expect(2, &["no Modbus TCP in 401 packets"]);
    packets.extend(untidy_exchanges(Link::Ethernet, 502));
    let output = home.run_with(&["decode", "--json"], pcap(1, &packets)).expect(0, &["skipped 401 packets"]);
    assert_eq!(output.json().len(), 8);
}

#[test]
fn a_serial_servers_connection_gives_the_frames_of_its_bus() {
    let mut connection = Connection::new(Link::Ethernet, 40_000, 4001);
    let (request, reply) = (rtu("01 03 00 00 00 02"), rtu("01 03 04 02 B1 01 00"));
    let packets =
        [connection.send(CLIENT, &request), connection.send(SERVER, &reply[..4]), connection.send(SERVER, &reply[4..])];
    assert_eq!(text_of(&decode(pcap(1, &packets), &[]), "hex"), hex_of([request, reply]));
}

#[test]
fn a_connection_for_each_poll_loses_nothing_past_the_size_of_the_table() {
    let poll = |port| {
        let mut connection = Connection::new(Link::RawIp, port, 502);
        [connection.send(CLIENT, &request(1)), connection.send(SERVER, &reply(1))]
    };
    let home = Home::new();
    home.write("polls.pcap", pcap(101, &(1024..6024).flat_map(poll).collect::<Vec<_>>()));
    let output = home.run("decode polls.pcap").expect(0, &["5000 TCP connections"]);
    assert_eq!(output.stdout.lines().filter(|line| line.ends_with(" ms]")).count(), 5000);
}

#[test]
fn bacnet_mstp_is_read_from_its_link_type() {
    let token = "55 FF 00 10 05 00 00 8C";
    let records = decode(pcap(165, &[bytes(token)]), &[]);
    assert_eq!(["hex", "protocol", "check"].map(|key| text_of(&records, key)[0].clone()), [token, "bacnet-mstp", "ok"]);
}

#[test]
fn requests_that_wait_under_one_number_are_answered_in_order() {
    let mut connection = Connection::new(Link::Ethernet, 40_000, 502);
    let requests = ["0000 0000 0006 01 04 0000 0002", "0000 0000 0006 01 04 0006 0002"];
    let replies = ["0000 0000 0007 01 04 04 4366 0000", "0000 0000 0007 01 04 04 4090 0000"];
    // Packets are 30 ms apart, so the bare acknowledgements make the second request too late to be back to back.
    for pause in [0, 1, 20] {
        let mut packets = Vec::new();
        for _ in 0..2 {
            packets.push(connection.send(CLIENT, &bytes(requests[0])));
            packets.extend((0..pause).map(|_| connection.send(SERVER, &[])));
            packets.push(connection.send(CLIENT, &bytes(requests[1])));
            packets.extend(replies.map(|reply| connection.send(SERVER, &bytes(reply))));
        }
        let read = crate::support::program::readings(&decode(pcap(1, &packets), &["--device", "sdm120:1"]));
        assert_eq!(read, ["sdm120:1 voltage 230.0 V", "sdm120:1 current 4.5 A"].repeat(2), "{pause}");
    }
}

#[test]
fn a_vendors_function_is_found_again_after_a_lost_packet_and_may_be_overlong() {
    let (mut connection, mut packets, mut whole) =
        (Connection::new(Link::Ethernet, 40_000, 502), Vec::new(), Vec::new());
    let mut random = fastrand::Rng::with_seed(20);
    for number in 0..60 {
        for (from, len) in [(CLIENT, random.usize(2..20)), (SERVER, random.usize(2..1000))] {
            let message = [vec![0, 0x5A], random_bytes(&mut random, len)].concat();
            let frame = crate::support::other_traffic::modbus_tcp(number, &message);
            let segments: Vec<_> = frame.chunks(536).map(|segment| connection.send(from, segment)).collect();
            let is_lost = number % 7 == 3 && from == usize::from(number % 2);
            packets.extend(segments.into_iter().skip(usize::from(is_lost)));
            whole.extend((!is_lost).then(|| spaced(&frame)));
        }
    }
    let mut records = decode(pcap(1, &packets), &[]);
    records.retain(|record| record["protocol"] == "modbus-tcp");
    assert_eq!(text_of(&records, "hex"), whole);
}
