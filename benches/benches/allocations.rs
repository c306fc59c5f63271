//! Counts the allocations of each row, on the calling thread.

use tower_faultline_benches::rows;

const TIMES: u64 = 100;

fn main() {
    for mut row in rows::selected() {
        println!("{}", row.name);
        for case in row.cases() {
            // The difference leaves out what a run allocates once.
            let mut count =
                |times: u64| allocation_counter::measure(|| (case.run)(times)).count_total as f64;
            let (_warm_up, once, twice) = (count(TIMES), count(TIMES), count(2 * TIMES));
            println!("  {:8.0} allocations  {}", (twice - once) / TIMES as f64, case.name);
        }
    }
}
