//! Frames whose bytes are fixed: by the first release, by the manual or by another implementation.

use super::*;

/// The bytes after `name` in the file of frames that every release must read.
fn fixture(name: &str) -> Vec<u8> {
    let lines = include_str!("../../../../tests/fixtures/1/frames.txt").split("\n\n");
    let hex: String = lines
        .filter_map(|entry| entry.strip_prefix(name))
        .flat_map(str::split_whitespace)
        .collect();
    from_hex(&hex)
}

fn from_hex(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

/// The expected bytes were made with libsodium, from the description in docs/wire-format.md.
#[test]
fn an_encrypted_frame_is_what_the_format_says() {
    let (key, goodbye) = ((&[7; 32].into(), crate::Encryption::On), [6, 0, 0]);
    let frame = Trailer { index: 8, counter: 9 }.seal(header(), &goodbye, Some(hop(3).node), key);
    let expected = "4d4e02010a0000020000b0020003 f88c4f 0600000000000000080000000000000009 \
                    31ecfabaea8e23ba19319fd38bdcc5a5";
    assert_eq!(frame, Some(from_hex(&expected.replace(' ', ""))));
}

#[test]
fn the_first_releases_frames_mean_what_they_meant() {
    let Body { messages, unknown } = decode(&fixture("every message:")).unwrap();
    assert_eq!((messages.len(), unknown), (26, 0));
    messages.iter().for_each(|message| assert!(one_of_each().contains(message), "{message:?}"));

    let frame = fixture("signed unicast:");
    let (header, body) = Header::decode(&frame).unwrap();
    let signed = Signed::of(&frame, header, body).unwrap();
    assert!(signed.open(hop(3).node, &[7; 32].into()).is_some() && signed.is_unicast);
    assert_eq!((signed.trailer.index, signed.trailer.counter), (0x0102_0304_0506_0708, 9));

    assert_eq!(
        Tunneled::decode(&fixture("wrapped:")),
        Some(Tunneled { wants_answer: true, packet: &[0x45, 0] })
    );
}

#[test]
fn so_do_its_remote_queries_and_names() {
    assert_eq!(header().frame(&queries()), fixture("calls:"));
    assert_eq!(decode(&fixture("calls:")), Ok(Body { messages: queries(), unknown: 0 }));
    assert_eq!(NodeSummary::decode(&[summary().encode(), b"later".into()].concat()), Ok(summary()));
}

#[test]
fn an_idle_hello_is_the_23_bytes_of_the_manual() {
    let hello = Hello {
        counter: 258,
        next_within: Duration::from_secs(3),
        report: 5,
        extensions: Vec::new(),
    };
    let expected = [
        [0x4d, 0x4e, 1, 1, 10, 0, 0, 2, 0, 0, 0xb0, 2, 0, 9].as_slice(),
        [1, 0, 6, 1, 2, 0x0b, 0xb8, 0, 5].as_slice(),
    ];
    assert_eq!(header().encode(&body(&[Message::Hello(hello)])), expected.concat());
}
