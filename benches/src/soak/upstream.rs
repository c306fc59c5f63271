//! A seeded upstream that resets, stalls, truncates and sends garbage.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU8, Ordering::SeqCst},
    },
};

use fastrand::Rng;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};

/// What the upstreams have done with each request.
pub(super) struct Record(Vec<Entry>);

#[derive(Default)]
struct Entry {
    /// An upstream began a 200 and did not finish it at once.
    broken: AtomicBool,
    has_key: AtomicBool,
    /// How often the spare and the primary have processed it as a POST.
    posts: [AtomicU8; 2],
}

impl Record {
    pub(super) fn new(requests: u64) -> Self {
        Self((0..requests).map(|_| Entry::default()).collect())
    }

    pub(super) fn is_broken(&self, id: u64) -> bool {
        self.0[id as usize].broken.load(SeqCst)
    }

    /// Only an `Idempotency-Key` allows a repeat here, and only at the same upstream.
    pub(super) fn check_repeats(&self) -> Result<(), String> {
        for (id, entry) in self.0.iter().enumerate() {
            let [spare, primary] = entry.posts.each_ref().map(|count| count.load(SeqCst));
            if spare + primary > 1 && (!entry.has_key.load(SeqCst) || spare.min(primary) > 0) {
                return Err(format!("POST {id} was processed {primary} and {spare} times"));
            }
        }
        Ok(())
    }
}

pub(super) fn is_stream(id: u64) -> bool {
    id % 3 == 0
}

/// The body of the healthy reply, which is also what a POST uploads.
pub(super) fn payload(id: u64) -> Vec<u8> {
    let mut random = Rng::with_seed(id);
    if !is_stream(id) {
        let mut bytes = vec![0; random.usize(1..2000)];
        random.fill(&mut bytes);
        return bytes;
    }
    let event = |n: u32| {
        format!(
            "data: {{\"choices\":[{{\"index\":0,\"delta\":{{\"content\":\"{id} {n}\"}}}}]}}\n\n"
        )
    };
    (0..random.u32(1..8)).map(event).chain(["data: [DONE]\n\n".into()]).collect::<String>().into()
}

pub(super) async fn start(seed: u64, is_primary: bool, record: Arc<Record>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        let mut random = Rng::with_seed(seed);
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(connection(socket, random.fork(), is_primary, record.clone()));
        }
    });
    url
}

async fn connection(
    socket: TcpStream,
    mut random: Rng,
    is_primary: bool,
    record: Arc<Record>,
) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let mut socket = BufReader::new(socket);
    while let Some(id) = read_request(&mut socket, is_primary, &record).await? {
        let body = payload(id);
        let head = |length: usize| {
            let content_type =
                if is_stream(id) { "text/event-stream" } else { "application/octet-stream" };
            format!("HTTP/1.1 200 OK\r\ncontent-type: {content_type}\r\ncontent-length: {length}\r\n\r\n").into_bytes()
        };
        let error = |status: u16, body: &[u8]| {
            [
                format!("HTTP/1.1 {status} No\r\ncontent-length: {}\r\n\r\n", body.len())
                    .as_bytes(),
                body,
            ]
            .concat()
        };
        let whole = [&head(body.len()), &body[..]].concat();
        let (cut, short) = (random.usize(..whole.len()), &body[..random.usize(..body.len())]);
        let garbage: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(100).collect();
        let (reply, then) = match random.u32(..1000) {
            0..15 => (Vec::new(), Then::Reset),
            15..30 => (whole[..cut].to_vec(), Then::Reset),
            30..45 => (whole[..cut].to_vec(), Then::Close),
            45..47 => (whole[..cut].to_vec(), Then::Stall),
            47..57 => (garbage, Then::Close),
            57..72 => (error(503, br#"{"error":{"message":"busy"}}"#), Then::GoOn),
            72..82 => (error(random.u16(400..600), &garbage), Then::GoOn),
            82..87 => (error(500, &garbage)[..60].to_vec(), Then::Close),
            87..88 => (error(429, &garbage)[..60].to_vec(), Then::Stall),
            // Only a stream's own protocol can show that this one is not whole.
            88..108 if is_stream(id) => ([&head(short.len()), short].concat(), Then::GoOn),
            _ => (whole, Then::GoOn),
        };
        if then != Then::GoOn && reply.starts_with(b"HTTP/1.1 200") {
            record.0[id as usize].broken.store(true, SeqCst);
        }
        socket.write_all(&reply).await?;
        match then {
            Then::GoOn => {}
            Then::Close => break,
            Then::Reset => return socket.get_ref().set_zero_linger(),
            Then::Stall => return socket.read_u8().await.map(drop),
        }
    }
    Ok(())
}

#[derive(PartialEq)]
enum Then {
    GoOn,
    Close,
    Reset,
    Stall,
}

/// The request's id. An upload that is whole has to be exact, however often it was replayed.
async fn read_request(
    socket: &mut BufReader<TcpStream>,
    is_primary: bool,
    record: &Record,
) -> io::Result<Option<u64>> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if socket.read_line(&mut head).await? == 0 {
            return Ok(None);
        }
    }
    let id: u64 =
        head.split([' ', '/']).nth(2).and_then(|id| id.parse().ok()).expect("a request has an id");
    if head.starts_with("POST") {
        let expected = payload(id);
        let mut upload = vec![0; expected.len()];
        socket.read_exact(&mut upload).await?;
        assert_eq!(upload, expected, "the upload of request {id} changed");
        let entry = &record.0[id as usize];
        entry.has_key.store(head.contains("idempotency-key"), SeqCst);
        entry.posts[usize::from(is_primary)].fetch_add(1, SeqCst);
    }
    Ok(Some(id))
}
