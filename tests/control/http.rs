//! The allocator's server, as curl and a browser would meet it.

use std::io::{Read, Write};
use std::net::TcpStream;

use ncofdm::control::http::{BODY_LIMIT, Client, Server, Token, parse_body, routes};
use ncofdm::control::messages::{ReceiverReport, TransmitterReport};
use ncofdm::control::{Hub, Port};
use ncofdm::spectrum::Link;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::protocol::{coordinator, transmitter_report};
use crate::shell::{Shell, seeded};

struct Allocator {
    hub: Hub,
    server: Server,
}

impl Allocator {
    fn start(token: Option<&str>) -> Self {
        let hub = Hub::on_air_time(coordinator());
        let server = Server::start(
            "127.0.0.1:0".parse().unwrap(),
            token.map(|token| Token::new(token).unwrap()),
            routes(&hub),
        )
        .unwrap();
        Self { hub, server }
    }

    /// The status and body of the answer. `headers` replace the usual `Host`.
    fn ask(&self, request: &str, headers: Option<&str>, body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.server.address).unwrap();
        let headers = headers.map_or(format!("Host: {}", self.server.address), str::to_owned);
        // The server may answer an oversized request, and hang up, before it has all of it.
        let _ = write!(
            stream,
            "{request} HTTP/1.1\r\n{headers}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        let mut answer = Vec::new();
        let _ = stream.read_to_end(&mut answer);
        let answer = String::from_utf8(answer).unwrap();
        (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.to_owned())
    }
}

fn receiver_report(sequence: u64) -> Value {
    let sensing = json!({ "noise_dbfs": -80, "gain_db": vec![22; 28], "interference_db": vec![0; 28], "heard": { "L1": [1, 2] } });
    json!({
        "sender": { "version": 1, "node": 5, "sequence": sequence },
        "counters": { "packets_ok": sequence, "packets_failed": 0, "bytes": 1500 },
        "sensing": sensing,
        "frames": [{ "channels": [1, 2], "mcs": "qpsk-1/2", "intact": true, "sinr_db": [21, 22] }],
    })
}

#[test]
fn an_operator_reads_the_state_pins_a_mask_and_changes_the_rules() {
    let allocator = Allocator::start(None);
    let (client, mut report) =
        (Client::new(&allocator.server.address.to_string(), None).unwrap(), transmitter_report(1));
    let mut grant = || {
        report.sender.advance();
        client.transmitter(Link::L1, &report).unwrap().channels
    };
    grant();
    allocator.hub.set_air_time(0.5);
    assert_eq!(grant().len(), 28);
    assert_eq!(allocator.ask("PUT /v1/rules", None, r#"{"span": 6, "guard": "greedy"}"#).0, 200);
    assert_eq!(grant().span(), 6);
    assert_eq!(allocator.ask("PUT /v1/links/L1/pin", None, "\u{feff}{\"channels\": \"5-10,20\"}\r\n").0, 200);
    assert_eq!(grant().to_string(), "5-10,20");
    let state: Value = serde_json::from_str(&allocator.ask("GET /v1/state", None, "").1).unwrap();
    assert_eq!(
        (&state["rules"]["guard"], &state["links"]["L1"]["channels"]),
        (&json!("greedy"), &json!([5, 6, 7, 8, 9, 10, 20]))
    );
    assert_eq!(allocator.ask("DELETE /v1/links/L1/pin", None, "").0, 200);
    assert_eq!(allocator.ask("PUT /v1/rules", None, r#"{"span": null}"#).0, 200);
    assert_eq!(grant().len(), 28);
}

#[test]
fn one_request_swaps_two_pins() {
    let allocator = Allocator::start(None);
    let put = |body: &str| allocator.ask("PUT /v1/masks", None, body).0;
    let pins = || {
        allocator
            .hub
            .state()
            .links
            .values()
            .map(|link| link.pinned.map(|pin| pin.to_string()))
            .collect::<Vec<_>>()
    };
    assert_eq!([put(r#"{"L1": "1-9", "L2": [20, 21]}"#), put(r#"{"L1": "20-21", "L2": "1-9"}"#)], [200; 2]);
    let refused =
        [r#"{"L1": "1-9", "L2": "9-12"}"#, r#"{"L1": "5"}"#, r#"{"L1": "28", "L2": []}"#, r#"{"L9": "28"}"#];
    assert_eq!(refused.map(put), [400, 409, 400, 400]);
    assert_eq!(pins(), ["20-21", "1-9"].map(|pin| Some(pin.to_owned())));
    assert_eq!((put(r#"{"L1": "5", "L2": null}"#), pins()), (200, vec![Some("5".to_owned()), None]));
}

#[test]
fn bad_requests_are_refused_and_change_nothing() {
    let (allocator, reports) = (Allocator::start(None), "POST /v1/links/L1/receiver");
    assert_eq!(allocator.ask(reports, None, &receiver_report(5).to_string()).0, 200);
    let (before, good) = (allocator.hub.state(), receiver_report(6).to_string());
    let cases = [
        (reports, receiver_report(5).to_string(), 409),
        (reports, receiver_report(4).to_string(), 409),
        (reports, good[..good.len() / 2].to_owned(), 400),
        (reports, good.replace("-80", "NaN"), 400),
        (reports, good.replace("-80", "1e999"), 400),
        (reports, good.replace("-80", "-1e30"), 400),
        (reports, good.replace("[22,22,", "[22,"), 400),
        (reports, good.replace("[21,22]", "[21]"), 400),
        (reports, good.replace("[1,2]", "[1,29]"), 400),
        (reports, good.replace("\"version\":1", "\"version\":2"), 400),
        (reports, format!("{good}{}", " ".repeat(BODY_LIMIT)), 413),
        (reports, "[".repeat(50_000), 400),
        ("POST /v1/links/L9/receiver", good.clone(), 404),
        ("POST /v1/links/L1/transmitter", good.clone(), 400),
        ("PUT /v1/rules", r#"{"span": 0, "guard": "none"}"#.to_owned(), 400),
        ("PUT /v1/rules", r#"{"spam": 3}"#.to_owned(), 400),
        ("PUT /v1/links/L2/pin", r#"{"channels": []}"#.to_owned(), 400),
    ];
    for (request, body, status) in cases {
        assert_eq!(allocator.ask(request, None, &body).0, status, "{body:.200}");
        assert_eq!(allocator.hub.state(), before, "{body:.200}");
    }
    assert_eq!(allocator.ask(reports, None, &good).0, 200);
}

#[test]
fn a_foreign_web_page_cannot_drive_a_server_on_loopback() {
    let allocator = Allocator::start(None);
    let own = allocator.server.address;
    let cases = [
        (format!("Host: {own}\r\nOrigin: http://page.example"), 403),
        (format!("Host: {own}\r\nOrigin: http://127.0.0.1:1"), 403),
        (format!("Host: {own}\r\nOrigin: null"), 403),
        ("Host: page.example\r\nOrigin: http://page.example".to_owned(), 403),
        ("Host: 127.0.0.1.page.example".to_owned(), 403),
        (format!("Host: {own}\r\nOrigin: http://{own}"), 200),
        (format!("Host: localhost:{}", own.port()), 200),
    ];
    for (headers, status) in cases {
        assert_eq!(allocator.ask("PUT /v1/rules", Some(&headers), r#"{"span": 9}"#).0, status, "{headers}");
        assert_eq!(allocator.hub.state().rules.span, (status == 200).then_some(9));
    }
}

#[test]
fn with_a_token_every_request_needs_it_and_off_loopback_there_must_be_one() {
    let allocator = Allocator::start(Some("open-sesame"));
    for request in ["GET /v1/state", "GET /v1/state?token=open-sesame", "PUT /v1/rules", "GET /nowhere"] {
        for headers in [
            "Host: node1",
            "Host: node1\r\nAuthorization: Bearer open-sesam",
            "Host: node1\r\nAuthorization: Bearer open-sesame2",
        ] {
            assert_eq!(allocator.ask(request, Some(headers), "{}").0, 401, "{request}, {headers}");
        }
    }
    assert_eq!(
        allocator.ask("GET /v1/state", Some("Host: node1\r\nAuthorization: Bearer open-sesame"), "").0,
        200
    );
    let join = |token| {
        Client::new(&allocator.server.address.to_string(), token)
            .unwrap()
            .transmitter(Link::L1, &transmitter_report(1))
    };
    assert!(join(None).unwrap_err().to_string().contains("token"));
    join(Token::new("open-sesame").ok()).unwrap();
    // It is refused before anything is bound.
    Shell::new().run("ncofdm control --listen 0.0.0.0:0 --duration 1").failed(2, "token");
}

proptest! {
    #![proptest_config(seeded(400))]

    /// A report with a few bytes changed is refused without effect, or leaves a state that can be served.
    #[test]
    fn any_report_is_refused_or_harmless(
        edits in prop::collection::vec((any::<prop::sample::Index>(), "[-0-9e.,\"]{0,4}"), 1..3),
    ) {
        let mut coordinator = coordinator();
        let texts = [receiver_report(1).to_string(), serde_json::to_string(&transmitter_report(1)).unwrap()].map(|mut text| {
            edits.iter().for_each(|(index, new)| { let at = index.index(text.len()); text.replace_range(at..=at, new) });
            text
        });
        let before = coordinator.state(0.0);
        let first = parse_body::<ReceiverReport>(texts[0].as_bytes()).and_then(|report| coordinator.receiver(Link::L1, &report, 0.0));
        let second = parse_body::<TransmitterReport>(texts[1].as_bytes()).and_then(|report| coordinator.transmitter(Link::L1, &report, 0.0));
        let after = coordinator.state(0.0);
        prop_assert!(first.is_ok() || second.is_ok() || after == before);
        prop_assert!(after.links.values().flat_map(|link| &link.sinr_db).all(|sinr| sinr.0.is_finite()));
    }
}
