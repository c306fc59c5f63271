//! eyre's reports.

use std::io;

use eyre::{Report, WrapErr};
use tower_faultline::{Fault, HandlerError, Kind};

#[test]
fn a_fault_under_eyre_keeps_its_status() {
    let reports: [fn() -> Report; 3] = [
        || Fault::not_found().into(),
        || Report::from(Fault::not_found()).wrap_err("loading"),
        || "x".parse::<u8>().wrap_err(Fault::not_found()).wrap_err("loading").unwrap_err(),
    ];
    for report in reports {
        assert_eq!(Fault::from(report()).status(), 404);
        assert_eq!(Fault::from_error(report()).status(), 404);
        assert_eq!(HandlerError::from(report()).fault().status(), 404);
    }
}

#[test]
fn the_outermost_error_of_a_report_is_known_by_its_type() {
    let refused = || Report::from(io::Error::from(io::ErrorKind::ConnectionRefused));
    assert_eq!(Fault::from(refused()).kind(), Kind::ConnectionRefused);
    assert_eq!(HandlerError::from(refused()).fault().kind(), Kind::ConnectionRefused);

    let fault = Fault::from(eyre::eyre!("no prices").wrap_err("loading"));
    assert_eq!(fault.kind(), Kind::InternalError);
    assert_eq!(fault.redacted_cause().unwrap(), "loading: no prices");
}
