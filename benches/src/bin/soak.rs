//! `cargo run --release --bin soak -- [REQUESTS] [SEED]`

use std::{alloc::System, time::Duration};

use cap::Cap;
use tower_faultline::BoxError;
use tower_faultline_benches::soak;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, 256 << 20);

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let argument = |index: usize, default: u64| {
        std::env::args().nth(index).map_or(Ok(default), |text| text.parse())
    };
    let (requests, seed) = (argument(1, 1_000_000)?, argument(2, 1)?);
    let soak = soak::run(requests, seed, || HEAP.allocated());
    println!("{:#?}", tokio::time::timeout(Duration::from_secs(20 * 60), soak).await??);
    Ok(())
}
