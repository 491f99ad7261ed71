//! The console's files. They hold no data, so they need no sign-in.

use axum::Router;
use axum::http::header;
use axum::routing::{MethodRouter, get};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      base-uri 'none'; form-action 'none'; frame-src 'self'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'";

pub fn routes() -> Router {
    Router::new()
        .route("/admin", asset("text/html", include_str!("../assets/index.html")))
        .route("/admin/assets/theme.css", asset("text/css", include_str!("../assets/theme.css")))
        .route("/admin/assets/console.css", asset("text/css", include_str!("../assets/console.css")))
        .route("/admin/assets/form.js", asset("text/javascript", include_str!("../assets/form.js")))
        .route("/admin/assets/console.js", asset("text/javascript", include_str!("../assets/console.js")))
        .route("/admin/assets/charts.js", asset("text/javascript", include_str!("../assets/charts.js")))
        .route("/admin/assets/guard.js", asset("text/javascript", include_str!("../assets/guard.js")))
        .route("/admin/assets/history.js", asset("text/javascript", include_str!("../assets/history.js")))
        .route("/admin/assets/over-time.js", asset("text/javascript", include_str!("../assets/over-time.js")))
        .route("/admin/assets/ways-in.js", asset("text/javascript", include_str!("../assets/ways-in.js")))
        .route("/admin/assets/dom.js", asset("text/javascript", include_str!("../assets/dom.js")))
}

/// A file, under a policy that lets no text become script.
pub fn asset<S: Clone + Send + Sync + 'static>(kind: &str, text: &'static str) -> MethodRouter<S> {
    let headers = [
        (header::CONTENT_TYPE, format!("{kind}; charset=utf-8")),
        (header::CONTENT_SECURITY_POLICY, POLICY.to_owned()),
    ];
    get(async move || (headers, text))
}
