//! The command line.

use std::{ffi::OsString, path::PathBuf};

use tower_faultline::BoxError;

const USAGE: &str = "usage: gateway [--check] CONFIG.toml";

const DETAILS: &str = "\
A reverse proxy that gives every failure to its clients in one error format.

  --check     validate the file and exit, without listening or connecting
  -h, --help  print this text

RUST_LOG sets the log level. SIGINT or SIGTERM stops the gateway once its calls have finished.
gateway.toml is a sample, and docs/configuration.md lists every key.";

pub(crate) enum Command {
    Help,
    Check(PathBuf),
    Serve(PathBuf),
}

pub(crate) fn help() -> String {
    format!("{USAGE}\n\n{DETAILS}")
}

pub(crate) fn parse(arguments: impl Iterator<Item = OsString>) -> Result<Command, BoxError> {
    let (mut check, mut paths) = (false, Vec::new());
    for argument in arguments {
        match argument.to_str() {
            Some("-h" | "--help") => return Ok(Command::Help),
            Some("--check") => check = true,
            Some(flag) if flag.starts_with("--") => {
                return Err(format!("unknown option {flag:?}\n{USAGE}").into());
            }
            _ => paths.push(PathBuf::from(argument)),
        }
    }
    let [path] = paths.try_into().map_err(|_| USAGE)?;
    Ok(if check { Command::Check(path) } else { Command::Serve(path) })
}
