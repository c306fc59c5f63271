//! `cargo run --release --bin soak -- [--callers] [REQUESTS] [SEED]`
//!
//! The upstreams misbehave, or with `--callers` the callers do.

use std::{alloc::System, time::Duration};

use cap::Cap;
use tokio::time::timeout;
use tower_faultline::BoxError;
use tower_faultline_benches::soak;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, 256 << 20);

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let mut arguments = std::env::args().skip(1).peekable();
    let callers = arguments.next_if_eq("--callers").is_some();
    let mut number = |default: u64| arguments.next().map_or(Ok(default), |text| text.parse());
    let (requests, seed) = (number(if callers { 200_000 } else { 1_000_000 })?, number(1)?);
    let limit = Duration::from_secs(20 * 60);
    if callers {
        println!("{:#?}", timeout(limit, soak::callers::run(requests, seed)).await??);
    } else {
        println!("{:#?}", timeout(limit, soak::run(requests, seed, || HEAP.allocated())).await??);
    }
    Ok(())
}
