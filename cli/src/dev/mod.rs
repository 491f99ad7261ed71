//! `countersign dev`: the functions' own routes on loopback, over an embedded DynamoDB and stand-ins for AWS.

mod clock;
mod guard;
mod inbox;
mod origins;
mod routes;
mod stand_ins;
mod stream;
mod table;
mod table_port;
mod tokens;
mod variables;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use accounts::Census;
use api::Peer;
use axum::extract::{ConnectInfo, Request};
use axum::{Router, middleware};
use clock::MovableClock;
use delivery::Delivery;
use inbox::Inbox;
use otp_worker::Worker;
use rules::time::Timestamp;
use runtime::aws::Aws;
use runtime::environment::Environment;
use runtime::{Runtime, StartError};
use store::Store;
use stream::Stream;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
pub use variables::inheritable;

pub struct Options {
    pub port: u16,
    pub config: Option<PathBuf>,
    pub data: Option<PathBuf>,
    /// Variables that take the place of the server's own.
    pub environment: Environment,
    /// Holds the clock still at this time, but for `/dev/clock`.
    pub frozen_at: Option<Timestamp>,
    /// Whether each message is printed.
    pub print: bool,
    /// If false, the worker runs only in `catch_up`.
    pub run_worker: bool,
}

/// Stops when dropped.
pub struct DevServer {
    pub url: String,
    /// The embedded DynamoDB itself. `url` relays to it.
    pub table_url: String,
    stream: Arc<Stream>,
    _tasks: JoinSet<()>,
}

/// What the `/dev` routes and the stand-ins share.
struct Dev {
    /// The variables under which a Lambda binary joins this server.
    environment: Environment,
    default_region: Option<String>,
    clock: Arc<MovableClock>,
    inbox: Arc<Inbox>,
    table: table::Table,
    telegram_webhook: Mutex<serde_json::Value>,
    ses: stand_ins::Ses,
}

impl DevServer {
    pub async fn start(options: Options) -> Result<Self, StartError> {
        let (listener, url) = listen(options.port).await?;
        let data = options.data.as_deref();
        let environment = variables::complete(options.environment, &url, options.config.as_deref(), data)?;
        let mut tasks = JoinSet::new();
        let table = table::Table::start(data, &environment, &mut tasks).await?;
        let clock = Arc::new(MovableClock::new(options.frozen_at, data));

        let mut direct = environment.clone();
        direct.set("AWS_ENDPOINT_URL_DYNAMODB", &table.url);
        let mut own = environment.clone();
        own.set_if_absent("AWS_ENDPOINT_URL_DYNAMODB", &table.url);
        let runtime = Runtime::start(own, clock.clone()).await?;
        runtime.check_access_token_key()?;
        auth::check_secrets(&runtime)?;
        let inbox = Arc::new(Inbox::new(options.print, clock.clone()));
        let delivery = Delivery::logging_to(&runtime, inbox.clone().log_sink())?;

        let name = environment.require("OTP_TABLE")?;
        let (store, worker) = (Store::new(&Aws::new(&direct)?, name), Worker::new(&runtime, &delivery)?);
        // The stream starts now, so it says nothing of what another release did with the same data.
        Census::over(&runtime, store.clone())
            .take()
            .await
            .map_err(|error| StartError::new("--data", error))?;
        let jobs = engine::Jobs::in_store(&runtime, store);
        let stream = Arc::new(
            Stream::open(table.database.clone(), name, jobs, worker, clock.clone(), options.print)
                .map_err(table::failed)?,
        );
        if options.run_worker {
            tasks.spawn(stream.clone().follow());
        }

        let table_url = table.url.clone();
        let dev = Dev {
            environment,
            default_region: runtime.settings.default_region.clone(),
            clock,
            inbox,
            table,
            telegram_webhook: Mutex::default(),
            ses: stand_ins::Ses::new(&runtime),
        };
        let local_only = routes::routes()
            .merge(stand_ins::routes())
            .with_state(Arc::new(dev))
            .layer(middleware::from_fn(guard::local_only));
        let service =
            functions(&runtime, &delivery)?.merge(local_only).layer(middleware::map_request(add_peer));
        tasks.spawn(async move {
            // `serve` never gives up: it waits out a failure to accept.
            let _ = axum::serve(listener, service.into_make_service_with_connect_info::<SocketAddr>()).await;
        });
        Ok(Self { url, table_url, stream, _tasks: tasks })
    }

    /// Runs the worker until it has nothing left to do.
    pub async fn catch_up(&self) {
        self.stream.catch_up().await;
    }
}

fn functions(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Result<Router, StartError> {
    let routes = auth::routes(runtime, delivery)
        .merge(otp_request::routes(runtime, delivery))
        .merge(otp_verify::routes(runtime))
        .merge(admin::routes(runtime))
        .merge(twilio_compat::routes(runtime, delivery))
        .merge(hooks::routes(runtime, delivery)?);
    let known = origins::Known::new(&runtime.settings.allowed_origins);
    Ok(Router::new()
        .fallback_service(api::service(runtime, routes))
        .layer(middleware::map_request_with_state(known, origins::report_unknown)))
}

async fn listen(port: u16) -> Result<(TcpListener, String), StartError> {
    let bound = async {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
        let url = format!("http://{}", listener.local_addr()?);
        Ok::<_, std::io::Error>((listener, url))
    };
    bound.await.map_err(|error| {
        StartError::new(format!("port {port}"), format!("{error}; choose another with --port"))
    })
}

async fn add_peer(ConnectInfo(address): ConnectInfo<SocketAddr>, mut request: Request) -> Request {
    request.extensions_mut().insert(Peer { ip: Some(address.ip()), request_id: runtime::random::id() });
    request
}
