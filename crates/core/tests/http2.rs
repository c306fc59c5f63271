//! Real HTTP/2 failures get the same kind by their text as, with the `h2` feature, by their type.

use std::{io, time::Duration};

use bytes::Bytes;
use h2::Reason;
use http_body_util::{BodyExt, channel::Channel};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    time::timeout,
};
use tower_faultline_core::{Fault, Kind};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Failure {
    Reset(Reason),
    GoAway,
    Close,
    NotHttp,
    ResetInBody,
    BrokenUpload,
}

async fn misbehave(mut socket: TcpStream, failure: Failure) -> Result<(), h2::Error> {
    if failure == Failure::NotHttp {
        let _ = socket.readable().await;
        let _ = socket.write_all(b"220 mail.example ESMTP ready\r\n").await;
        return std::future::pending().await;
    }
    let mut connection = h2::server::handshake(socket).await?;
    let Some((_request, mut respond)) = connection.accept().await.transpose()? else {
        return Ok(());
    };
    match failure {
        Failure::Close => return Ok(()),
        Failure::Reset(reason) => respond.send_reset(reason),
        Failure::GoAway => connection.abrupt_shutdown(Reason::ENHANCE_YOUR_CALM),
        Failure::ResetInBody => {
            let mut body = respond.send_response(http::Response::new(()), false)?;
            // The head has to be on its way before the reset, which would discard it.
            let _ = timeout(Duration::from_millis(20), connection.accept()).await;
            body.send_reset(Reason::INTERNAL_ERROR);
        }
        Failure::NotHttp | Failure::BrokenUpload => {}
    }
    while connection.accept().await.transpose()?.is_some() {}
    Ok(())
}

async fn call(failure: Failure) -> Result<Bytes, Fault> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(misbehave(socket, failure));
        }
    });
    let (sender, body) = Channel::<Bytes, io::Error>::new(1);
    match failure {
        Failure::BrokenUpload => sender.abort(io::ErrorKind::UnexpectedEof.into()),
        _ => drop(sender),
    }
    let client = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
    let reply = client.request(http::Request::post(url).body(body)?).await;
    Ok(reply.map_err(Fault::from_error)?.collect().await?.to_bytes())
}

#[tokio::test]
async fn http2_failures_get_their_kinds_with_or_without_the_features() {
    for (failure, kind) in [
        (Failure::Reset(Reason::INTERNAL_ERROR), Kind::ConnectionReset),
        (Failure::Reset(Reason::REFUSED_STREAM), Kind::ConnectionReset),
        (Failure::Reset(Reason::CANCEL), Kind::ConnectionReset),
        (Failure::GoAway, Kind::ConnectionReset),
        (Failure::Close, Kind::ConnectionReset),
        (Failure::NotHttp, Kind::UpstreamProtocolError),
        (Failure::ResetInBody, Kind::UpstreamResponseBodyReadError),
        (Failure::BrokenUpload, Kind::Status(http::StatusCode::BAD_REQUEST)),
    ] {
        let fault = call(failure).await.unwrap_err();
        assert_eq!(fault.kind(), kind, "{failure:?}: {fault:?}");
        let refused = failure == Failure::Reset(Reason::REFUSED_STREAM);
        if matches!(failure, Failure::Reset(_)) {
            assert_eq!(fault.is_unsent(), refused, "{failure:?}");
        }
    }
}
