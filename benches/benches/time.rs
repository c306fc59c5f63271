//! Times each row beside its rivals. `cargo bench --bench time -- [PART OF A ROW'S NAME]`

use std::time::{Duration, Instant};

use tower_faultline_benches::rows::{self, Case};

/// Many short rounds in turn, so that noise falls on all cases alike.
const ROUNDS: usize = 101;
const ROUND: Duration = Duration::from_millis(8);

fn time(case: &mut Case, times: u64) -> Duration {
    let start = Instant::now();
    (case.run)(times);
    start.elapsed()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    for mut row in rows::selected() {
        let (name, target, rivals) = (row.name, row.target, row.rivals.len());
        let mut cases = row.cases();
        let calibrate = |case: &mut &mut Case| {
            (0..)
                .map(|power| 1 << power)
                .find(|times| (0..9).all(|_| time(case, *times) > ROUND / 2))
                .unwrap()
        };
        let counts: Vec<u64> = cases.iter_mut().map(calibrate).collect();
        let mut round = || -> Vec<f64> {
            let each = cases.iter_mut().zip(&counts);
            each.map(|(case, times)| time(case, *times).as_nanos() as f64 / *times as f64).collect()
        };
        let rounds: Vec<Vec<f64>> = (0..ROUNDS).map(|_| round()).collect();
        let nanos: Vec<f64> = (0..cases.len())
            .map(|case| median(rounds.iter().map(|round| round[case]).collect()))
            .collect();

        let baseline = nanos.get(rivals + 1).copied().unwrap_or_default();
        let best = nanos[1..=rivals].iter().copied().fold(f64::INFINITY, f64::min);
        let ratio = (nanos[0] - baseline) / (best - baseline);
        let verdict = target.map_or(String::new(), |target| {
            format!(" (target {target}: {})", if ratio <= target { "met" } else { "MISSED" })
        });
        println!("{name}: {ratio:.2}x{verdict}");
        for (case, nanos) in cases.iter().zip(nanos) {
            println!("  {nanos:12.1} ns  {}", case.name);
        }
    }
}
