//! What every route shares: who is calling, the body, the error's shape, CORS and the log line.

mod body;
mod caller;
mod fields;
mod lambda;
mod refusal;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::{self, HeaderName};
use axum::http::{HeaderMap, HeaderValue, Method};
use axum::middleware::{self, Next};
use axum::response::Response;
pub use body::{BODY_LIMIT, Body, Keyed, PROVIDER_BODY_LIMIT, PathId, idempotency_key, read_body};
pub use caller::{Client, Peer, client_ip};
pub use fields::{AsSent, Email, Fields, FromField, FromFields, Hint, text_of};
pub use lambda::{answer_event, serve};
pub use refusal::{EarlierCode, ErrorReply, Outcome, Refusal};
use rules::Error;
use runtime::settings::{self, Settings};
use runtime::{Runtime, log};
use tower::util::MapRequest;
use tower_http::cors::{AllowOrigin, CorsLayer};

pub type Service = MapRequest<Router, fn(Request) -> Request>;

/// Wraps a function's routes. The Lambda binaries and the dev server both serve what this returns.
pub fn service(runtime: &Arc<Runtime>, routes: Router) -> Service {
    let routes = routes
        .fallback(async || Refusal::from(Error::NoSuchRoute))
        .method_not_allowed_fallback(async || Refusal::from(Error::WrongMethod))
        .layer(cors(&runtime.settings))
        .layer(middleware::from_fn_with_state(runtime.clone(), answer));
    // A router's layers run after it has matched the path, so this goes round it.
    MapRequest::new(routes, without_trailing_slash)
}

fn without_trailing_slash(mut request: Request) -> Request {
    let (mut parts, query) = (request.uri().clone().into_parts(), request.uri().query());
    if let Some(path) = request.uri().path().strip_suffix('/').filter(|path| !path.is_empty()) {
        parts.path_and_query = query.map_or(path.to_owned(), |query| format!("{path}?{query}")).parse().ok();
        *request.uri_mut() = axum::http::Uri::from_parts(parts).unwrap_or_default();
    }
    request
}

/// A header that is present, readable and not blank.
pub fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok().map(str::trim).filter(|text| !text.is_empty())
}

pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let lines = headers.get_all(header::COOKIE).iter().flat_map(|value| value.to_str());
    lines
        .flat_map(|line| line.split(';'))
        .find_map(|cookie| cookie.trim().strip_prefix(name)?.strip_prefix('='))
}

/// Whether `origin` is that of the pages which we serve ourselves.
pub fn is_own_origin(runtime: &Runtime, headers: &HeaderMap, origin: &str) -> bool {
    let issuers = runtime.issuer().split('/').take(3);
    origin.split('/').eq(issuers)
        || origin.split_once("://").is_some_and(|(_, host)| Some(host) == header_text(headers, "host"))
}

/// Words a refusal in the caller's language, and writes the request's log line.
async fn answer(State(runtime): State<Arc<Runtime>>, mut request: Request, next: Next) -> Response {
    let request_id =
        request.extensions().get::<Peer>().map(|peer| peer.request_id.clone()).unwrap_or_default();
    // The pattern, not the path, which is the caller's own text.
    let pattern = request.extensions().get::<MatchedPath>().map_or("?", MatchedPath::as_str);
    let route = format!("{} {pattern}", request.method());
    let locale = caller::accept_language(request.headers());
    request.extensions_mut().insert(runtime.clone());
    let work = async {
        let mut response = next.run(request).await;
        response.headers_mut().entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        if response.status().is_client_error() {
            log::note_metric(log::Metric::Refusals, 1);
        }
        refusal::word(response, &runtime, &locale)
    };
    log::logged(&request_id, &route, work, refusal::outcome).await
}

fn cors(settings: &Settings) -> CorsLayer {
    // A client's own pages may call the routes of OpenID Connect that take no cookie, and no others.
    const FOR_CLIENTS: [&str; 4] = ["/.well-known/", "/oauth/token", "/oauth/userinfo", "/oauth/revoke"];
    const HOSTED_PAGES: [&str; 4] = ["/oauth/authorize", "/oauth/logout", "/oauth/session", "/account"];
    let allowed = settings.allowed_origins.clone();
    let clients: Vec<String> = settings.clients.values().flat_map(settings::Client::origins).collect();
    let is_allowed = move |origin: &HeaderValue, request: &axum::http::request::Parts| {
        let is_for_clients = FOR_CLIENTS.iter().any(|path| request.uri.path().starts_with(path));
        !HOSTED_PAGES.contains(&request.uri.path())
            && allowed.iter().chain(clients.iter().filter(|_| is_for_clients)).any(|it| it == origin)
    };
    CorsLayer::new()
        .allow_origin(AllowOrigin::predicate(is_allowed))
        .allow_methods([Method::GET, Method::POST, Method::PATCH, Method::DELETE])
        .allow_headers([
            header::ACCEPT_LANGUAGE,
            header::AUTHORIZATION,
            header::CONTENT_TYPE,
            HeaderName::from_static("idempotency-key"),
            // Supabase's client sends these with every call.
            HeaderName::from_static("apikey"),
            HeaderName::from_static("x-client-info"),
            HeaderName::from_static("x-region"),
        ])
        .allow_credentials(true)
        .expose_headers([header::RETRY_AFTER])
        .max_age(Duration::from_secs(7200))
}
