//! A gRPC service whose messages are plain text. A word can make it fail or hang.

use axum::{Router, extract::Request, routing::post};
use bytes::{Buf, BufMut};
use futures_util::{StreamExt, stream::BoxStream};
use http::uri::PathAndQuery;
use tonic::{
    Code, Response, Status, Streaming,
    codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder},
    service::Routes,
    transport::{Channel, Server, server::TcpIncoming},
};
use tower::service_fn;

struct Text;

impl Codec for Text {
    type Encode = String;
    type Decode = String;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Text {
    type Item = String;
    type Error = Status;

    fn encode(&mut self, item: String, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(item.as_bytes());
        Ok(())
    }
}

impl Decoder for Text {
    type Item = String;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<String>, Status> {
        Ok(Some(String::from_utf8(bytes.copy_to_bytes(bytes.remaining()).into()).unwrap()))
    }
}

async fn obey(word: String) -> Result<String, Status> {
    let code = match &*word {
        "hang" => std::future::pending().await,
        "missing" => Code::NotFound,
        "down" => Code::Unavailable,
        _ => return Ok(word),
    };
    Err(Status::with_details(code, word, "more".into()))
}

async fn unary(request: tonic::Request<String>) -> Result<Response<String>, Status> {
    let mut response = Response::new(obey(request.into_inner()).await?);
    response.metadata_mut().insert("x-served-by", "echo".parse().unwrap());
    Ok(response)
}

type Words = BoxStream<'static, Result<String, Status>>;

async fn word_by_word(request: tonic::Request<String>) -> Result<Response<Words>, Status> {
    let words: Vec<String> = request.get_ref().split(' ').map(str::to_owned).collect();
    Ok(Response::new(futures_util::stream::iter(words).then(obey).boxed()))
}

pub async fn server() -> String {
    let grpc = || tonic::server::Grpc::new(Text);
    let say = move |request: Request| async move { grpc().unary(service_fn(unary), request).await };
    let words = move |request: Request| async move {
        grpc().server_streaming(service_fn(word_by_word), request).await
    };
    let routes = Router::new().route("/Echo/Say", post(say)).route("/Echo/Words", post(words));
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
    let url = format!("http://{}", incoming.local_addr().unwrap());
    tokio::spawn(Server::builder().add_routes(Routes::from(routes)).serve_with_incoming(incoming));
    url
}

async fn connect(url: &str) -> tonic::client::Grpc<Channel> {
    let channel = Channel::from_shared(url.to_owned()).unwrap().connect().await.unwrap();
    let mut client = tonic::client::Grpc::new(channel);
    client.ready().await.unwrap();
    client
}

pub async fn say(url: &str, path: &'static str, text: &str) -> Result<Response<String>, Status> {
    let request = tonic::Request::new(text.to_owned());
    connect(url).await.unary(request, PathAndQuery::from_static(path), Text).await
}

pub async fn stream(url: &str, text: &str) -> Streaming<String> {
    let (request, path) =
        (tonic::Request::new(text.to_owned()), PathAndQuery::from_static("/Echo/Words"));
    connect(url).await.server_streaming(request, path, Text).await.unwrap().into_inner()
}
