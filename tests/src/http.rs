//! Requests, replies and small servers, all on loopback.

use std::future::IntoFuture;
use std::pin::Pin;

use axum::Router;
use axum::http::HeaderMap;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub fn client() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap()
}

/// Stops when dropped.
pub struct Server {
    pub url: String,
    _task: JoinSet<()>,
}

impl Server {
    pub async fn start(routes: Router) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, mut task) = (format!("http://{}", listener.local_addr().unwrap()), JoinSet::new());
        task.spawn(async { axum::serve(listener, routes).await.unwrap() });
        Self { url, _task: task }
    }
}

/// A request that is sent by awaiting it.
pub struct Call(pub reqwest::RequestBuilder);

impl Call {
    pub fn header(self, name: &str, value: &str) -> Self {
        Self(self.0.header(name, value))
    }

    pub fn key(self, key: &str) -> Self {
        self.header("idempotency-key", key)
    }

    pub fn bearer(self, token: &str) -> Self {
        Self(self.0.bearer_auth(token))
    }

    pub fn body(self, body: impl Into<reqwest::Body>) -> Self {
        Self(self.0.body(body))
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async {
            let response = self.0.send().await.unwrap();
            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            let text = response.text().await.unwrap();
            Reply { status, headers, body: serde_json::from_str(&text).unwrap_or(Value::String(text)) }
        })
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Value,
}

impl Reply {
    /// Asserts success, and gives the body.
    #[track_caller]
    pub fn ok(self) -> Value {
        assert!((200..300).contains(&self.status), "{} {}", self.status, self.body);
        self.body
    }

    /// Asserts this refusal, and gives the error.
    #[track_caller]
    pub fn refused(self, status: u16, code: &str) -> Value {
        assert_eq!((self.status, self.outcome()), (status, code), "{}", self.body);
        self.body["error"].clone()
    }

    /// The error's code, or `ok`.
    pub fn outcome(&self) -> &str {
        self.body["error"]["code"].as_str().unwrap_or(if self.status < 300 { "ok" } else { "?" })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

pub async fn in_parallel(calls: impl IntoIterator<Item = Call>) -> Vec<Reply> {
    futures_util::future::join_all(calls.into_iter().map(IntoFuture::into_future)).await
}

pub fn count(replies: &[Reply], outcome: &str) -> usize {
    replies.iter().filter(|reply| reply.outcome() == outcome).count()
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string"))
}
