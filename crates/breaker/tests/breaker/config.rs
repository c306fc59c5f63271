use tower_faultline_breaker::{Breaker, BreakerBuilder, BreakerLayer, BreakerState};

use crate::support::*;

#[test]
fn an_empty_table_is_the_defaults() {
    assert_eq!(toml::from_str::<Breaker>("").unwrap(), Breaker::new());
    let spelled_out = r#"
        consecutive_failures = 5
        failure_rate = 0.5
        window_calls = 100
        minimum_calls = 20
        open_for = "30s"
        open_growth = 1
        max_open_for = "5m"
        jitter = 0
        probes = 1
        probe_timeout = "10s"
        count_429 = false
    "#;
    assert_eq!(toml::from_str::<Breaker>(spelled_out).unwrap(), Breaker::default());
}

#[test]
fn each_key_is_the_setter_of_its_name() {
    let new = Breaker::builder;
    for (table, builder) in [
        ("name = 'db'", new().name("db")),
        ("Consecutive-Failures = 3", new().consecutive_failures(3)),
        ("consecutive_failures = false", new().consecutive_failures(None)),
        ("failure_rate = 1", new().failure_rate(1.0)),
        ("failure_rate = 0.25", new().failure_rate(0.25)),
        ("failure_rate = false", new().failure_rate(None)),
        ("window_calls = 50", new().window_calls(50)),
        ("window_time = '1m'", new().window_time(secs(60))),
        ("minimum_calls = 7", new().minimum_calls(7)),
        (
            "slow_call_after = '2s'\nslow_call_rate = 0.9",
            new().slow_call_after(secs(2)).slow_call_rate(0.9),
        ),
        ("open_for = '1h'", new().open_for(secs(3600))),
        ("open_growth = 2", new().open_growth(2.0)),
        ("max_open_for = '10m'", new().max_open_for(secs(600))),
        ("jitter = 0.2", new().jitter(0.2)),
        ("probes = 3", new().probes(3)),
        ("probe_timeout = '3s'", new().probe_timeout(secs(3))),
        (
            "count_429 = true\nmax_retry_after = '9s'",
            new().count_429(true).max_retry_after(secs(9)),
        ),
    ] {
        assert_eq!(toml::from_str::<BreakerBuilder>(table).unwrap(), builder);
        let layer = BreakerLayer::new(toml::from_str(table).unwrap());
        assert_eq!(layer, builder.build().unwrap().into());
        assert_ne!(layer, Breaker::new().into(), "{table}");
    }
}

#[test]
fn nonsense_is_refused_by_name() {
    for (table, expected) in [
        ("consecutive_failures = 0", "`consecutive_failures`: must be at least 1"),
        ("consecutive_failures = -1", "expected u32"),
        ("consecutive_failures = true", "or false to turn the rule off"),
        ("failure_rate = 50", "`failure_rate`: must be above 0 and at most 1"),
        ("failure_rate = 0", "`failure_rate`"),
        ("failure_rate = nan", "`failure_rate`"),
        ("window_calls = 0", "`window_calls`"),
        ("window_calls = 100001", "`window_calls`: must be at most 100000"),
        ("window_time = '0s'", "`window_time`"),
        ("window_time = '1s'\nwindow_calls = 5", "together with `window_calls`"),
        ("minimum_calls = 0", "`minimum_calls`"),
        ("minimum_calls = 101", "`minimum_calls`: must be at most `window_calls`, which is 100"),
        ("slow_call_after = '0s'", "`slow_call_after`"),
        ("slow_call_rate = 0.5", "needs `slow_call_after`"),
        ("slow_call_after = '1s'\nslow_call_rate = 2", "`slow_call_rate`"),
        ("open_for = '0s'", "`open_for`: must be longer than zero"),
        ("open_for = 30", "a duration with its unit"),
        ("open_growth = 0.5", "`open_growth`"),
        ("open_growth = inf", "`open_growth`"),
        ("max_open_for = '29s'", "`max_open_for`: must be at least `open_for`, which is 30s"),
        ("jitter = -0.1", "`jitter`"),
        ("probes = 0", "`probes`"),
        ("probes = 1001", "`probes`"),
        ("probe_timeout = '0s'", "`probe_timeout`"),
        ("max_retry_after = '1s'", "unless `count_429`"),
        ("failures = 5", "unknown field `failures`, expected one of"),
    ] {
        let error = toml::from_str::<BreakerBuilder>(table).unwrap_err().to_string();
        assert!(error.contains(expected), "{table}: {error}");
    }
    assert_eq!(Breaker::builder().probes(0).build().unwrap_err().setting(), "probes");
}

#[test]
fn a_small_window_lowers_the_default_minimum() {
    let breaker = Breaker::builder().window_calls(4).build().unwrap();
    run(&breaker, "SFSF");
    assert_eq!(breaker.state(), BreakerState::Open);
}
