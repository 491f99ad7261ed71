//! The console's files. They hold no data, so they need no sign-in.

use axum::Router;
use axum::http::header;
use axum::routing::{MethodRouter, get};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      base-uri 'none'; form-action 'none'; frame-src 'self'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../assets/", $name)))),*] };
}

pub fn routes() -> Router {
    let page = Router::new().route("/admin", asset("text/html", include_str!("../assets/index.html")));
    let files = files![
        "theme.css",
        "console.css",
        "account.js",
        "audit.js",
        "charts.js",
        "console.js",
        "dom.js",
        "form.js",
        "guard.js",
        "history.js",
        "over-time.js",
        "search.js",
        "slot.js",
        "spend.js",
        "standing.js",
        "story.js",
        "ways-in.js",
        "words.js"
    ];
    files.into_iter().fold(page, |routes, (name, text)| {
        let kind = if name.ends_with(".css") { "text/css" } else { "text/javascript" };
        routes.route(&format!("/admin/assets/{name}"), asset(kind, text))
    })
}

/// A file, under a policy that lets no text become script.
pub fn asset<S: Clone + Send + Sync + 'static>(kind: &str, text: &'static str) -> MethodRouter<S> {
    let headers = [
        (header::CONTENT_TYPE, format!("{kind}; charset=utf-8")),
        (header::CONTENT_SECURITY_POLICY, POLICY.to_owned()),
    ];
    get(async move || (headers, text))
}
