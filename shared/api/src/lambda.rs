//! API Gateway's events, payloads 1.0 and 2.0, as requests to a router.

use axum::body::Body;
use axum::http::Uri;
use lambda_http::request::RequestContext;
use lambda_http::{Adapter, LambdaEvent, Request, RequestExt};
use serde_json::Value;
use tower::ServiceExt;

use crate::{Peer, Service};

pub async fn serve(service: Service) -> Result<(), lambda_http::Error> {
    lambda_http::run(service.map_request(from_gateway)).await
}

/// For a function that also takes events that are not HTTP: answers one that is.
pub async fn answer_event(service: Service, event: LambdaEvent<Value>) -> Result<Value, lambda_http::Error> {
    let event = LambdaEvent::new(serde_json::from_str(&event.payload.to_string())?, event.context);
    Ok(serde_json::to_value(Adapter::from(service.map_request(from_gateway)).oneshot(event).await?)?)
}

fn from_gateway(mut request: Request) -> axum::extract::Request {
    let (source_ip, gateway_id, stage) = match request.request_context_ref() {
        Some(RequestContext::ApiGatewayV1(v1)) => {
            (v1.identity.source_ip.clone(), v1.request_id.clone(), v1.stage.clone())
        }
        Some(RequestContext::ApiGatewayV2(v2)) => {
            (v2.http.source_ip.clone(), v2.request_id.clone(), v2.stage.clone())
        }
        _ => (None, None, None),
    };
    // The gateway's id is the one that the caller is given, in a response header.
    let request_id = gateway_id.or(request.lambda_context_ref().map(|context| context.request_id.clone()));
    let peer =
        Peer { ip: source_ip.and_then(|ip| ip.parse().ok()), request_id: request_id.unwrap_or_default() };
    request.extensions_mut().insert(peer);
    if let Some(uri) = stage.and_then(|stage| without_stage(request.uri(), &stage)) {
        *request.uri_mut() = uri;
    }
    request.map(Body::new)
}

/// `lambda_http` puts any stage but `$default` in front of the path.
fn without_stage(uri: &Uri, stage: &str) -> Option<Uri> {
    let rest = uri.path_and_query()?.as_str().strip_prefix('/')?.strip_prefix(stage)?;
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = Some(Some(rest).filter(|rest| rest.starts_with('/'))?.parse().ok()?);
    Uri::from_parts(parts).ok()
}
