//! The connections under the AWS SDK, whose own client can neither take our TLS settings nor connect early.
//!
//! Lambda freezes the process between calls, and a connection can die meanwhile with no sign. A request
//! written to it gets a reset or silence, and neither says whether the request arrived.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use aws_smithy_runtime_api::client::http::{
    HttpConnector, HttpConnectorFuture, SharedHttpClient, SharedHttpConnector, http_client_fn,
};
use aws_smithy_runtime_api::client::orchestrator::{HttpRequest, HttpResponse};
use aws_smithy_runtime_api::client::result::ConnectorError;
use aws_smithy_types::body::SdkBody;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::Uri;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{Client, connect};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tower::{BoxError, Service, ServiceExt};

/// Under the minute after which servers and load balancers commonly drop an idle connection.
pub const IDLE_BEFORE_A_REPEATABLE_CALL: Duration = Duration::from_secs(50);
/// A send is never repeated, so it uses only a connection that answered moments ago. No common server drops one so soon.
pub const IDLE_BEFORE_A_SEND: Duration = Duration::from_secs(2);

type Https = HttpsConnector<connect::HttpConnector>;
type Connected = Result<<Https as Service<Uri>>::Response, BoxError>;

/// Opens connections. One can be begun before it is needed, so that its handshake overlaps other work.
#[derive(Clone)]
pub struct Dialler {
    https: Https,
    early: Arc<Mutex<Vec<Early>>>,
}

struct Early {
    to: Uri,
    begun: Instant,
    task: JoinHandle<Connected>,
}

#[derive(Clone)]
struct Connector {
    dialler: Dialler,
    longest_idle: Duration,
    pool: Arc<Mutex<Option<Client<Dialler, SdkBody>>>>,
}

/// A call with no reply yet. If it ends so, the pool goes: what killed one connection killed its neighbours.
struct Unanswered(Option<Connector>);

impl Dialler {
    pub fn new() -> Self {
        let mut tcp = connect::HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let https = HttpsConnectorBuilder::new().with_tls_config(crate::tls::config()).https_or_http();
        Self { https: https.enable_http1().wrap_connector(tcp), early: Arc::default() }
    }

    #[expect(clippy::disallowed_methods, reason = "a handshake that is frozen is only thrown away")]
    pub fn dial_early(&self, to: Uri) {
        if let Ok(mut early) = self.early.lock() {
            let task = tokio::spawn(self.https.clone().oneshot(to.clone()));
            early.push(Early { to, begun: Instant::now(), task });
        }
    }

    pub fn client(&self, longest_idle: Duration) -> SharedHttpClient {
        let connector =
            SharedHttpConnector::new(Connector { dialler: self.clone(), longest_idle, pool: Arc::default() });
        http_client_fn(move |_, _| connector.clone())
    }

    async fn dial(self, to: Uri) -> Connected {
        let early =
            self.early.lock().ok().and_then(|mut early| early.extract_if(.., |it| it.to == to).next());
        if let Some(early) = early.filter(|early| early.begun.elapsed() < IDLE_BEFORE_A_SEND)
            && let Ok(Ok(connection)) = early.task.await
        {
            return Ok(connection);
        }
        self.https.oneshot(to).await
    }
}

impl Service<Uri> for Dialler {
    type Response = <Https as Service<Uri>>::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Connected>;

    fn poll_ready(&mut self, _: &mut std::task::Context<'_>) -> std::task::Poll<Result<(), BoxError>> {
        Ok(()).into()
    }

    fn call(&mut self, to: Uri) -> Self::Future {
        self.clone().dial(to).boxed()
    }
}

impl Connector {
    fn client(&self) -> Client<Dialler, SdkBody> {
        let mut pool = self.pool.lock().unwrap_or_else(PoisonError::into_inner);
        let client = pool.get_or_insert_with(|| {
            Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .pool_idle_timeout(self.longest_idle)
                .build(self.dialler.clone())
        });
        client.clone()
    }
}

impl std::fmt::Debug for Connector {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.longest_idle.fmt(formatter)
    }
}

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let (client, mut unanswered) = (self.client(), Unanswered(Some(self.clone())));
        HttpConnectorFuture::new(async move {
            let request = request.try_into_http1x().map_err(|error| ConnectorError::user(error.into()))?;
            let response = client.request(request).await.map_err(|error| ConnectorError::io(error.into()))?;
            unanswered.answered();
            HttpResponse::try_from(response.map(SdkBody::from_body_1_x))
                .map_err(|error| ConnectorError::other(error.into(), None))
        })
    }
}

impl Unanswered {
    fn answered(&mut self) {
        self.0 = None;
    }
}

impl Drop for Unanswered {
    fn drop(&mut self) {
        if let Some(connector) = &self.0 {
            connector.pool.lock().unwrap_or_else(PoisonError::into_inner).take();
        }
    }
}
