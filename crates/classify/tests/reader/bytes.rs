//! Content codings and charsets.

use std::io::Read;

use flate2::{Compression, read::GzEncoder};
use http::{HeaderMap, HeaderValue, StatusCode};
use tower_faultline_classify::{Reader, decompress};
use tower_faultline_core::{Fault, Kind};

const BODY: &[u8] = br#"{"error":{"message":"no room, no room, no room","code":"full"}}"#;

fn header(name: &'static str, value: &'static str) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(name, HeaderValue::from_static(value));
    headers
}

fn coded(label: &'static str) -> HeaderMap {
    header("content-encoding", label)
}

fn read(headers: &HeaderMap, raw: &[u8]) -> Fault {
    Reader::default().read_reply(StatusCode::GONE, headers, raw, true, None)
}

fn all(encoder: impl Read) -> Vec<u8> {
    std::io::BufReader::new(encoder).bytes().map_while(Result::ok).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    all(GzEncoder::new(bytes, Compression::fast()))
}

#[test]
fn a_plain_body_is_read_whatever_coding_it_claims() {
    let utf16: Vec<u8> = BODY.iter().flat_map(|byte| [*byte, 0]).collect();
    for label in ["", "identity", "gzip", "deflate", "br", "zstd", "utf-8", "gzip, br"] {
        assert_eq!(decompress(&coded(label), BODY, BODY.len()).as_deref(), Some(BODY), "{label}");
        assert_eq!(decompress(&coded(label), BODY, BODY.len() - 1), None);
        assert_eq!(read(&coded(label), &utf16).message(), Some("no room, no room, no room"));
        assert_eq!(read(&coded(label), b"").kind(), Kind::UpstreamErrorBodyEmpty);
    }
}

#[test]
fn a_coding_that_cannot_be_undone_is_a_read_error() {
    let mut cases =
        vec![("compress", b"\x1f\x9d\x90\x01\x02".to_vec()), ("gzip", gzip(BODY)[..20].to_vec())];
    if cfg!(not(feature = "decompression")) {
        cases.push(("gzip", gzip(BODY)));
    }
    for (label, raw) in cases {
        let fault = read(&coded(label), &raw);
        assert_eq!(
            (fault.kind(), fault.status().as_u16()),
            (Kind::UpstreamResponseBodyReadError, 410)
        );
        assert_eq!(decompress(&coded(label), &raw, 1000), None);
    }
}

#[test]
fn the_bytes_overrule_a_charset_and_a_bad_byte_costs_one_character() {
    for label in ["text/plain; charset=iso-8859-1", "text/plain; charset=utf-16"] {
        let fault = read(&header("content-type", label), "café fermé".as_bytes());
        assert_eq!(fault.message(), Some("café fermé"));
    }
    assert_eq!(
        read(&HeaderMap::new(), b"{\"message\":\"caf\xe9\"}").message(),
        Some("caf\u{fffd}")
    );
}

#[test]
fn text_is_cut_between_characters_and_binary_is_no_text() {
    let reader = Reader { max_bytes: 4, ..Reader::default() };
    assert_eq!(reader.decode_text(&HeaderMap::new(), "café".as_bytes()).as_deref(), Some("caf"));
    assert_eq!(reader.decode_text(&HeaderMap::new(), b"\x89\x00\x01"), None);
}

#[cfg(feature = "charsets")]
#[test]
fn a_declared_legacy_charset_is_decoded() {
    let xml = b"<?xml version='1.0' encoding='ISO-8859-1'?><e><message>caf\xe9</message></e>";
    for (label, raw, expected) in [
        ("text/plain; charset=ISO-8859-1", &b"caf\xe9"[..], "café"),
        ("application/json; charset=\"shift_jis\"", b"{\"message\":\"\x95\x5c\"}", "表"),
        ("application/xml", xml, "café"),
    ] {
        assert_eq!(read(&header("content-type", label), raw).message(), Some(expected));
    }
}

#[cfg(feature = "decompression")]
mod decompression {
    use flate2::read::{DeflateEncoder, ZlibEncoder};

    use super::*;

    const BROTLI: &[u8] =
        b"\x1b\x3e\x00\x40\x8c\xd3\x15\xf3\x23\x84\x75\x1f\xa1\xd2\x5b\x64\xef\xcd\x6d\xea\xb0\xf4\
        \x31\x06\x9c\x08\x6c\xf9\xb2\xe0\x99\xd1\xb0\x92\x61\xc1\x24\x57\x49\x1d\xf6\x75\x89\x8b\
        \x40\xe8\xf3";
    const ZSTD: &[u8] =
        b"\x28\xb5\x2f\xfd\x04\x68\x95\x01\x00\xf2\x82\x0a\x11\xb0\xa9\x03\x87\x25\x9e\xd4\x81\xd8\
        \x32\x93\xc4\x81\x68\x68\x70\x17\xad\x7d\xce\x2a\xdf\x48\x3a\x0e\x83\x80\xda\x04\x4d\xdf\
        \x68\x84\x52\x88\x66\x77\x36\x13\x67\x01\x01\x00\x12\x29\x4e\xc4\x95\x7b\x7d";
    /// 64 MiB of spaces.
    const BROTLI_BOMB: &[u8] =
        b"\xcf\xff\xff\x7f\x00\x24\x40\xe2\xb1\x40\x72\xef\xff\xf9\xff\xff\x0f\x80\x04\x40\x1c\x16\
        \x80\xee\xfd\x3f\xff\xff\xff\x01\x90\x00\x88\xc3\x02\xd0\xbd\xff\xcf\xff\xff\x7f\x00\x12\
        \x00\x71\x58\x00\xba\xf7\xff";
    /// A short body that asks for a window of 1 GiB.
    const BROTLI_LARGE_WINDOW: &[u8] =
        b"\x11\x1e\x24\x00\x02\x7b\x22\x65\x72\x72\x6f\x72\x22\x3a\x22\x6e\x6f\x20\x72\x6f\x6f\x6d\
        \x22\x7d\x03";

    #[test]
    fn each_coding_is_undone_under_any_label() {
        let zlib = all(ZlibEncoder::new(BODY, Compression::fast()));
        let deflate = all(DeflateEncoder::new(BODY, Compression::fast()));
        let members = [gzip(&BODY[..9]), gzip(&BODY[9..])].concat();
        let skipping = [b"\x50\x2a\x4d\x18\x01\0\0\0x", ZSTD].concat();
        for raw in [&gzip(BODY), &members, &zlib, ZSTD, &skipping, &deflate, BROTLI] {
            let has_magic = raw != deflate && raw != BROTLI;
            for label in ["gzip", "X-GZIP", "deflate", "br", "zstd"]
                .into_iter()
                .chain(has_magic.then_some(""))
            {
                let headers = coded(label);
                assert_eq!(
                    decompress(&headers, raw, BODY.len()).as_deref(),
                    Some(BODY),
                    "{label} {raw:?}"
                );
                assert_eq!(decompress(&headers, raw, BODY.len() - 1), None);
                assert_eq!(
                    decompress(&headers, &raw[..raw.len() - 3], 1000).filter(|_| !label.is_empty()),
                    None
                );
                assert_eq!(read(&headers, raw).message(), Some("no room, no room, no room"));
            }
        }
    }

    #[test]
    fn up_to_four_stacked_codings_are_undone() {
        assert_eq!(decompress(&coded("br, gzip"), &gzip(BROTLI), 100).as_deref(), Some(BODY));
        let four = gzip(&gzip(&gzip(ZSTD)));
        assert_eq!(decompress(&coded("gzip"), &four, 100).as_deref(), Some(BODY));
        assert_eq!(decompress(&coded("gzip"), &gzip(&four), 100), None);
    }

    #[test]
    fn a_bomb_ends_at_the_limit_with_the_upstreams_status() {
        // Each block repeats one byte 128 Ki times: 1 GiB in all, in a window of 128 MiB.
        let zstd = [&b"\x28\xb5\x2f\xfd\0\x88"[..], &b"\x02\0\x10 ".repeat(8192)].concat();
        let huge_window = b"\x28\xb5\x2f\xfd\0\xf8\x09\0\0x";
        for (label, raw) in [
            ("gzip", &gzip(&vec![b' '; 1 << 20])[..]),
            ("br", BROTLI_BOMB),
            ("br", BROTLI_LARGE_WINDOW),
            ("zstd", &zstd),
            ("zstd", huge_window),
        ] {
            let fault = read(&coded(label), raw);
            assert_eq!(fault.kind(), Kind::UpstreamResponseBodyReadError, "{label}");
            assert_eq!(fault.status(), 410);
        }
    }
}
