//! The hosted pages. The template escapes every value, and the policy lets no text become script.

use std::sync::Arc;

use api::{Client, Outcome, header_text};
use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use minijinja::{Environment, Value, context};
use rules::Error;
use rules::target::Channel;
use runtime::settings::{Puzzle, Settings};
use runtime::{Runtime, log, phrases};
use url::Url;

use crate::App;
use crate::parameters::Parameters;
use crate::request::Request;

const TEMPLATE: &str = include_str!("../assets/page.html");
const CACHED: (header::HeaderName, &str) = (header::CACHE_CONTROL, "public, max-age=300");

pub struct Page<'a> {
    runtime: &'a Runtime,
    language: String,
    /// The name that the browser knows us by.
    hosts: Vec<String>,
}

impl<'a> Page<'a> {
    pub fn new(
        runtime: &'a Runtime,
        headers: &HeaderMap,
        accept_language: &str,
        parameters: Option<&Parameters>,
    ) -> Self {
        let asked =
            parameters.and_then(|it| it.at_most("ui_locales", 128).ok().flatten()).unwrap_or_default();
        let wanted = Vec::from_iter(asked.split_whitespace().chain([accept_language])).join(",");
        let addresses = [
            runtime.issuer().to_owned(),
            format!("http://{}", header_text(headers, "host").unwrap_or_default()),
        ];
        Self {
            runtime,
            language: runtime.language(&wanted).unwrap_or_else(|| "en".to_owned()),
            hosts: addresses
                .iter()
                .filter_map(|it| Some(Url::parse(it).ok()?.host_str()?.to_owned()))
                .collect(),
        }
    }

    pub fn sign_in(&self, request: &Request, login_hint: Option<&str>) -> Response {
        let name = self.runtime.settings.client_name(&request.return_address.client_id);
        let mut form = self.form("signin");
        form.extend(login_hint.map(|hint| ("target", hint.to_owned())));
        let title = self.runtime.error_messages.render(
            &self.language,
            "page_continue_to",
            &context! { field => name },
        );
        self.render(
            StatusCode::OK,
            &title,
            context! { form => pairs(form), request => request.sign(self.runtime) },
            None,
        )
    }

    /// `words` names a message.
    pub fn refusal(&self, words: &'static str) -> Response {
        let page = self.render(
            StatusCode::BAD_REQUEST,
            &self.say("page_cannot_go_on"),
            context! { message => self.say(words) },
            None,
        );
        (Extension(Outcome(words)), page).into_response()
    }

    pub fn outage(&self) -> Response {
        let message = self.runtime.explain(&Error::Unavailable, &self.language);
        self.render(
            StatusCode::SERVICE_UNAVAILABLE,
            &self.say("page_cannot_go_on"),
            context! { message },
            None,
        )
    }

    pub fn ask_to_sign_out(
        &self,
        parameters: &Parameters,
        confirmation: &str,
        back_to: Option<&str>,
    ) -> Response {
        let kept = ["id_token_hint", "client_id", "post_logout_redirect_uri", "state", "ui_locales"];
        let kept = kept.into_iter().filter_map(|name| Some((name, parameters.get(name).ok()??.to_owned())));
        let fields = pairs(kept.chain([("confirmation", confirmation.to_owned())]).collect());
        let content = context! { fields, message => self.say("page_sign_out_question") };
        // A browser holds the redirect that follows a form to the policy too.
        let scheme =
            back_to.and_then(|address| address.split_once(':')).map(|(scheme, _)| format!(" {scheme}:"));
        self.render(
            StatusCode::OK,
            &self.say("page_sign_out"),
            content,
            Some(&format!("'self'{}", scheme.unwrap_or_default())),
        )
    }

    pub fn signed_out(&self) -> Response {
        self.render(StatusCode::OK, &self.say("page_signed_out"), context! {}, None)
    }

    /// The form's attributes, for every way in that the settings turn on.
    fn form(&self, mode: &str) -> Vec<(&'static str, String)> {
        let Settings { identity_providers: providers, turnstile, allowed_countries, default_region, .. } =
            &self.runtime.settings;
        let is_ours =
            |rp_id: &str| self.hosts.iter().any(|host| host == rp_id || host.ends_with(&format!(".{rp_id}")));
        let site_key = turnstile.site_key.clone().filter(|_| turnstile.enabled);
        let attributes = [
            ("mode", Some(mode.to_owned())),
            ("cookie", Some(String::new())),
            ("skip-nickname", Some(String::new())),
            ("remember-device", Some(String::new())),
            ("passkeys", self.runtime.rp_id().filter(|id| is_ours(id)).map(|_| String::new())),
            ("google-client-id", providers.google.as_ref().and_then(|it| it.client_ids.first().cloned())),
            ("apple-client-id", providers.apple.as_ref().and_then(|it| it.client_ids.first().cloned())),
            ("accept", allowed_countries.as_ref().filter(|it| it.is_empty()).map(|_| "email".to_owned())),
            ("countries", allowed_countries.as_ref().filter(|it| !it.is_empty()).map(|it| it.join(" "))),
            ("country", default_region.clone()),
            (
                "channels",
                self.runtime
                    .settings
                    .channels
                    .lists()
                    .any(|(_, it, all)| it == Channel::Whatsapp && !all.is_empty())
                    .then(|| "sms whatsapp".to_owned()),
            ),
            ("turnstile-action", site_key.as_ref().and(turnstile.action.clone())),
            ("turnstile-when", (turnstile.when == Puzzle::Suspicious).then(|| "suspicious".to_owned())),
            ("turnstile-sitekey", site_key),
        ];
        attributes.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }

    fn say(&self, words: &str) -> String {
        self.runtime.error_messages.render(&self.language, words, &context! {})
    }

    fn render(&self, status: StatusCode, title: &str, content: Value, form_action: Option<&str>) -> Response {
        let settings = &self.runtime.settings;
        let base = Url::parse(self.runtime.issuer())
            .map(|url| url.path().trim_end_matches('/').to_owned())
            .unwrap_or_default();
        let variables = context! {
            title, base,
            app_name => settings.app_name.as_str(),
            logo => settings.hosted_page.logo_url.as_ref().map(|url| url.as_str()),
            go_on => self.say("page_go_on"),
            trouble => self.runtime.explain(&Error::Unavailable, &self.language),
            needs_script => self.say("page_needs_script"),
            ..context! { ..content, ..phrases::script(&self.language) }
        };
        let html =
            Environment::new().render_named_str("page.html", TEMPLATE, variables).unwrap_or_else(|error| {
                log::note_fault(format!("page.html: {}", error.kind()));
                String::new()
            });
        let headers = [
            (header::CONTENT_SECURITY_POLICY, policy(settings, form_action.unwrap_or("'none'"))),
            (header::X_FRAME_OPTIONS, "DENY".to_owned()),
            // The address holds the request's parameters. Google's button needs the origin.
            (header::REFERRER_POLICY, "strict-origin".to_owned()),
        ];
        (status, headers, Html(html)).into_response()
    }
}

fn pairs(pairs: Vec<(&str, String)>) -> Value {
    pairs.into_iter().map(|(name, value)| context! { name, value }).collect()
}

/// Another site's script or frame is allowed only where the settings turn its feature on.
fn policy(
    Settings { identity_providers: providers, turnstile, hosted_page, .. }: &Settings,
    form_action: &str,
) -> String {
    let only_if = |is_on: bool, source: &'static str| if is_on { source } else { "" };
    let google = only_if(providers.google.is_some(), " https://accounts.google.com/gsi/");
    let apple = only_if(providers.apple.is_some(), " https://appleid.cdn-apple.com/appleauth/static/");
    let puzzle = only_if(turnstile.enabled, " https://challenges.cloudflare.com");
    // Their buttons are styled inline.
    let inline = only_if(providers.google.is_some() || providers.apple.is_some(), " 'unsafe-inline'");
    let logo = hosted_page.logo_url.as_ref().and_then(|url| Url::parse(url.as_str()).ok());
    let logo = logo.map(|url| format!(" {}", url.origin().ascii_serialization())).unwrap_or_default();
    format!(
        "default-src 'none'; script-src 'self'{google}{apple}{puzzle}; style-src 'self'{google}{inline}; \
         connect-src 'self'{google}; img-src 'self' data:{logo}; font-src data:; frame-src 'self'{google}{puzzle}; \
         base-uri 'none'; form-action {form_action}; frame-ancestors 'none'"
    )
}

/// The hosted account page
#[utoipa::path(get, path = "/account", tag = "openid", operation_id = "getAccountPage", responses(
    (status = 200, description = "The page.", body = String, content_type = "text/html"),
    (status = "default", description = "With no client in the settings, 404."),
))]
pub async fn account(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    parameters: Parameters,
) -> Response {
    let page = Page::new(&app.runtime, &headers, &client.locale, Some(&parameters));
    page.render(
        StatusCode::OK,
        &app.runtime.settings.app_name,
        context! { form => pairs(page.form("account")) },
        None,
    )
}

pub async fn styles(State(app): State<Arc<App>>) -> impl IntoResponse {
    let brand = app.runtime.settings.hosted_page.colour.as_ref().map(|colour| {
        format!(
            ":root {{ --countersign-accent: {}; --countersign-on-accent: {}; }}\n",
            colour.as_str(),
            colour.readable_text()
        )
    });
    let text = format!("{}{}", include_str!("../assets/page.css"), brand.unwrap_or_default());
    ([(header::CONTENT_TYPE, "text/css; charset=utf-8"), CACHED], text)
}

pub async fn script() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/javascript; charset=utf-8"), CACHED], include_str!("../assets/page.js"))
}
