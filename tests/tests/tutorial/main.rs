//! Follows docs/tutorial.md from top to bottom, and expects the output that the page prints.

mod programs;

use std::{fmt::Write, sync::mpsc, time::Duration};

use axum::body::Body;
use http::{Method, Request};
use programs::Program;
use tokio::net::TcpSocket;
use tower_faultline_tests as support;

const PAGE: &str = include_str!("../../../docs/tutorial.md");

/// The text before a value that differs from run to run, and the character that ends the value.
const VARYING: [(&str, char); 4] = [
    ("\"timestamp\":\"", '"'),
    ("\"requestId\":\"", '"'),
    ("x-trace-id: ", '\n'),
    ("date: ", '\n'),
];

/// Hides timestamps and ids, but not their lengths.
fn masked(output: &str) -> String {
    let mut output = output.trim_end().to_owned();
    for (before, after) in VARYING {
        let starts: Vec<_> =
            output.match_indices(before).map(|(at, _)| at + before.len()).collect();
        for start in starts {
            let length = output[start..].find(after).unwrap_or(output.len() - start);
            output.replace_range(start..start + length, &"*".repeat(length));
        }
    }
    output
}

/// The page's fenced blocks, as their language and their text.
fn blocks() -> impl Iterator<Item = (&'static str, &'static str)> {
    PAGE.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// Does what curl does with these arguments, and returns what curl prints.
async fn curl(arguments: &str, service_url: &str) -> String {
    let (mut request, mut body, mut with_head) = (Request::builder(), String::new(), false);
    let mut arguments = arguments.split(' ');
    while let Some(argument) = arguments.next() {
        match argument {
            "-i" => with_head = true,
            "--json" => {
                body = arguments.next().unwrap().trim_matches('\'').to_owned();
                request = request.method(Method::POST).header("content-type", "application/json");
                request = request.header("accept", "application/json");
            }
            url => {
                let path = url.strip_prefix("127.0.0.1:3000").expect("a known argument of curl");
                request = request.uri(format!("{service_url}{path}"));
            }
        }
    }
    let reply = support::send(request.body(Body::from(body)).unwrap()).await;
    assert!(!reply.aborted, "curl would report a broken transfer");

    let mut printed = String::new();
    if with_head {
        writeln!(printed, "HTTP/1.1 {}", reply.status).unwrap();
        for (name, value) in &reply.headers {
            writeln!(printed, "{name}: {}", value.to_str().unwrap()).unwrap();
        }
        printed.push('\n');
    }
    printed + &reply.text()
}

#[tokio::test(start_paused = true)]
async fn each_command_prints_what_the_tutorial_shows() {
    // A blocking task keeps the paused clock from jumping ahead, so only the page's `sleep` moves it.
    let (_hold_clock, held) = mpsc::channel::<()>();
    tokio::task::spawn_blocking(move || held.recv());

    // The port refuses connections until the page starts the model server.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let model_url = format!("http://{}", socket.local_addr().unwrap());
    let mut model_socket = Some(socket);

    let (mut service_url, mut requests) = (String::new(), 0);
    for (language, text) in blocks() {
        if language.starts_with("rust") {
            match programs::with_source(text, &model_url) {
                Program::Service(app) => service_url = support::serve(app).await,
                Program::Model(app) => {
                    let listener = model_socket.take().unwrap().listen(16).unwrap();
                    tokio::spawn(axum::serve(listener, app).into_future());
                }
            }
        } else if language == "console" {
            for entry in format!("\n{text}").split("\n$ ").skip(1) {
                let (command, shown) = entry.split_once('\n').unwrap_or((entry, ""));
                match command.split_once(' ') {
                    Some(("curl", arguments)) => {
                        let printed = curl(arguments, &service_url).await;
                        assert_eq!(masked(&printed), masked(shown), "{command}");
                        requests += 1;
                    }
                    Some(("sleep", seconds)) => {
                        tokio::time::advance(Duration::from_secs(seconds.parse().unwrap())).await;
                    }
                    _ => panic!("this test cannot run `{command}`"),
                }
            }
        }
    }
    assert_eq!(requests, PAGE.matches("$ curl ").count(), "a request is outside a console block");
}
