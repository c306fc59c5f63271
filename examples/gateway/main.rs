//! A small reverse proxy made only of the public API.
//!
//! `cargo run --release --example gateway -- gateway.toml`

mod args;
mod client;
mod config;
mod linger;
mod routes;

use std::{io::IsTerminal, path::Path, process::ExitCode, time::Duration};

use axum::Router;
use tokio::{net::TcpListener, sync::watch, task::JoinSet};
use tower_faultline::{
    AnyCase, BoxError, UpstreamLayer,
    fleet::{Fleet, FleetBuilder},
};
use tracing_subscriber::{EnvFilter, filter::LevelFilter};

use crate::{args::Command, client::Client, config::Listener};

/// How long calls in flight may go on after a signal.
const GRACE: Duration = Duration::from_secs(10);
/// How long start-up waits to learn what the fleet has open.
const FIRST_SYNC: Duration = Duration::from_millis(500);

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt()
        .with_env_filter(
            EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy(),
        )
        .with_ansi(std::io::stderr().is_terminal())
        .with_writer(std::io::stderr)
        .init();
    // The fleet reaches a `rediss://` URL with the default provider.
    #[allow(deprecated, reason = "it has no post-quantum key exchange, but builds anywhere")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("gateway: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run() -> Result<(), BoxError> {
    let load = |path: &Path| load(path).map_err(|error| format!("{}: {error}", path.display()));
    match args::parse(std::env::args_os().skip(1))? {
        Command::Help => println!("{}", args::help()),
        Command::Check(path) => {
            load(&path)?;
            println!("{} is valid", path.display());
        }
        Command::Serve(path) => serve(load(&path)?).await?,
    }
    Ok(())
}

/// All that a config file describes. Nothing in it has listened or connected yet.
struct Gateway {
    listeners: Vec<AnyCase<Listener>>,
    app: Router,
    upstreams: Vec<UpstreamLayer>,
    fleet: Option<Fleet>,
}

fn load(path: &Path) -> Result<Gateway, BoxError> {
    let config = config::read(path)?;
    let upstreams: Vec<_> =
        config.upstream.into_iter().map(|(name, table)| table.name(name).build()).collect();
    let app = routes::router(&upstreams, config.route, &Client::new(&config.client.0)?)?;
    let fleet = config.fleet.map(FleetBuilder::build).transpose()?;
    if fleet.is_some() && upstreams.iter().all(|upstream| upstream.breaker().is_none()) {
        return Err("`[fleet]` shares breakers, but no upstream has a `breaker`".into());
    }
    Ok(Gateway { listeners: config.listener, app, upstreams, fleet })
}

async fn serve(
    Gateway { listeners: tables, app, upstreams, fleet }: Gateway,
) -> Result<(), BoxError> {
    if let Some(fleet) = &fleet {
        for upstream in upstreams.iter().filter(|upstream| upstream.breaker().is_some()) {
            fleet.join(upstream)?;
        }
        // If Redis is slow or down, the gateway starts alone and catches up later.
        let _ = tokio::time::timeout(FIRST_SYNC, fleet.sync()).await;
    }

    let mut listeners = Vec::new();
    for AnyCase(Listener { address, errors }) in tables {
        let socket = TcpListener::bind(&address)
            .await
            .map_err(|error| format!("cannot listen on the `address` {address:?}: {error}"))?;
        listeners.push((socket, errors.build()));
    }

    let mut signal = signals()?;
    let (stop, stopped) = watch::channel(());
    let mut servers = JoinSet::new();
    for (socket, errors) in listeners {
        tracing::info!(address = %socket.local_addr()?, "listening");
        let socket = linger::Listener(socket);
        let mut stopped = stopped.clone();
        let server = axum::serve(socket, app.clone().layer(errors));
        servers.spawn(
            server
                .with_graceful_shutdown(async move { drop(stopped.changed().await) })
                .into_future(),
        );
    }

    signal().await;
    tracing::info!("stopping");
    drop(stop);
    tokio::select! {
        _ = servers.join_all() => {}
        _ = tokio::time::timeout(GRACE, signal()) => {
            tracing::warn!("stopping with calls still in flight");
        }
    }
    Ok(())
}

/// Listens from now on for SIGINT and SIGTERM. Each call of the result waits for the next.
#[cfg(unix)]
fn signals() -> std::io::Result<impl AsyncFnMut()> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move || {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn signals() -> std::io::Result<impl AsyncFnMut()> {
    Ok(async || drop(tokio::signal::ctrl_c().await))
}
