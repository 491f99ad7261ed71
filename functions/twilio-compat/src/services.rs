//! Services as a collection. Each is a context in the settings, so none can be made here.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use runtime::settings::is_sid;
use serde_json::{Value, json};

use crate::call::{App, Call, account_sid};
use crate::fault::Fault;
use crate::resources;

/// All on one page.
pub async fn list(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<Json<Value>, Fault> {
    let account_sid = account_sid(&app.runtime, &headers)?;
    let listed = app.runtime.settings.contexts.iter().filter(|(name, _)| is_sid("VA", name));
    let service = |(sid, policy): (&String, &_)| {
        let (service_sid, account_sid, policy) = (sid.clone(), account_sid.clone(), Clone::clone(policy));
        resources::service(&Call { app: app.clone(), service_sid, account_sid, policy, which: String::new() })
    };
    let services: Vec<Value> = listed.map(service).collect();
    let url = format!("{}/v2/Services", app.runtime.public_url().unwrap_or_default());
    let meta = json!({
        "key": "services", "page": 0, "page_size": services.len().max(50),
        "url": url, "first_page_url": url, "previous_page_url": null, "next_page_url": null,
    });
    Ok(Json(json!({"services": services, "meta": meta})))
}

pub async fn create(State(app): State<Arc<App>>, headers: HeaderMap) -> Fault {
    account_sid(&app.runtime, &headers).map_or_else(Fault::from, |_| Fault::of_new_service())
}
