//! Tells the developer of a page that CORS keeps out. The browser hides the reason from the page itself.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use api::header_text;
use axum::extract::{Request, State};

/// The origins that are allowed, and those that have been reported.
pub struct Known(Mutex<BTreeSet<String>>);

impl Known {
    pub fn new(allowed: &[String]) -> Arc<Self> {
        Arc::new(Self(Mutex::new(allowed.iter().cloned().collect())))
    }
}

pub async fn report_unknown(State(known): State<Arc<Known>>, request: Request) -> Request {
    let own = format!("http://{}", header_text(request.headers(), "host").unwrap_or_default());
    if let Some(origin) = header_text(request.headers(), "origin").filter(|origin| *origin != own)
        && !request.uri().path().starts_with("/countersign.js")
        && known.0.lock().unwrap_or_else(PoisonError::into_inner).insert(origin.to_owned())
    {
        match origin {
            "null" => eprintln!(
                "A page with no origin, such as a file, was refused. Serve it over HTTP, and add its origin to allowed_origins."
            ),
            _ => eprintln!(
                "A page at {origin:?} was refused. Add {origin:?} to allowed_origins in the settings file, and restart."
            ),
        }
    }
    request
}
