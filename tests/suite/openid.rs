//! OpenID Connect over plain HTTP. `clients/test/openid.test.js` has the pages, with real clients in a browser.
//!
//! `docs/standards.md` says which case of the OpenID Foundation's plans each test stands for.

use std::collections::BTreeMap;

use countersign_tests::*;
use reqwest::Url;
use serde_json::{Value, json};

const SHOP: &str = "https://shop.example.com/callback";
const WIKI: &str = "https://wiki.example.com/callback?tenant=1";
const SECRET: &str = "wiki secret+/=:%";
/// RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const CLIENTS: &str = r#"
    [clients.shop]
    name = "<Corner> & Shop"
    redirect_uris = ["https://shop.example.com/callback", "com.example.shop:/callback", "http://127.0.0.1/callback"]
    post_logout_redirect_uris = ["https://shop.example.com/"]
    [clients.wiki]
    redirect_uris = ["https://wiki.example.com/callback?tenant=1", "http://127.0.0.1:8080/callback"]
    confidential = true
"#;

/// One browser, with the service that it visits.
struct Browser<'a> {
    app: &'a TestApp,
    cookie: String,
}

async fn start(settings: &str) -> TestApp {
    let setup = Setup::new(&format!("{settings}\n{NO_LIMITS}{CLIENTS}"));
    setup.variable("OTP_CLIENT_SECRET_WIKI", SECRET).start().await
}

/// `changes` take the place of `usual`, and a null takes one out.
fn form(usual: Value, changes: Value) -> String {
    let all = usual.as_object().unwrap().clone().into_iter().chain(changes.as_object().unwrap().clone());
    let mut all: BTreeMap<String, Value> = all.collect();
    all.retain(|_, value| !value.is_null());
    serde_urlencoded::to_string(all).unwrap()
}

fn request(changes: Value) -> String {
    let usual = json!({
        "client_id": "shop", "redirect_uri": SHOP, "response_type": "code", "scope": "openid email offline_access",
        "state": "a&b=<c> é", "nonce": "n", "code_challenge": CHALLENGE, "code_challenge_method": "S256",
    });
    form(usual, changes)
}

fn query(address: &str) -> Value {
    json!(BTreeMap::from_iter(Url::parse(address).unwrap().query_pairs()))
}

#[track_caller]
fn answer(reply: &Reply) -> Value {
    assert_eq!(reply.status, 303, "{reply:?}");
    query(reply.header("location").unwrap())
}

fn attribute(page: &Reply, name: &str) -> String {
    text(&page.body).split_once(&format!("{name}=\"")).expect(name).1.split('"').next().unwrap().to_owned()
}

#[track_caller]
fn refused(reply: Reply, status: u16, error: &str) {
    assert_eq!((reply.status, reply.body["error"].as_str()), (status, Some(error)), "{}", reply.body);
}

fn post(app: &TestApp, path: &str, body: String) -> Call {
    app.call("POST", path).header("content-type", "application/x-www-form-urlencoded").body(body)
}

fn redeem(app: &TestApp, answer: &Value, changes: Value) -> Call {
    let usual = json!({"grant_type": "authorization_code", "code": answer["code"], "client_id": "shop", "redirect_uri": SHOP, "code_verifier": VERIFIER});
    post(app, "/oauth/token", form(usual, changes))
}

fn refresh(app: &TestApp, tokens: &Value, changes: Value) -> Call {
    let usual =
        json!({"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"], "client_id": "shop"});
    post(app, "/oauth/token", form(usual, changes))
}

fn userinfo(app: &TestApp, tokens: &Value) -> Call {
    app.call("GET", "/oauth/userinfo").bearer(text(&tokens["access_token"]))
}

async fn has_ended(app: &TestApp, tokens: &Value) {
    refused(userinfo(app, tokens).await, 401, "invalid_token");
    refused(refresh(app, tokens, json!({})).await, 400, "invalid_grant");
}

impl<'a> Browser<'a> {
    fn new(app: &'a TestApp) -> Self {
        Self { app, cookie: String::new() }
    }

    async fn signed_in(app: &'a TestApp, tokens: &Value) -> Self {
        let mut browser = Self::new(app);
        browser.hand_over(tokens, None).await.ok();
        browser
    }

    async fn visit(&self, method: &str, path: &str, parameters: &str) -> Reply {
        let client = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .redirect(reqwest::redirect::Policy::none());
        let (client, url) = (client.build().unwrap(), format!("{}{path}", self.app.url));
        let call = match method {
            "GET" => client.get(format!("{url}?{parameters}")),
            _ => client.post(url).body(parameters.to_owned()),
        };
        Call(call).header("cookie", &self.cookie).await
    }

    async fn authorize(&self, changes: Value) -> Reply {
        self.visit("GET", "/oauth/authorize", &request(changes)).await
    }

    /// What the page's script does once the form has signed in.
    async fn hand_over(&mut self, tokens: &Value, page: Option<&Reply>) -> Reply {
        let body = json!({"request": page.map(|page| attribute(page, "data-request"))});
        let reply =
            self.app.post("/oauth/session", body).bearer(access(tokens)).header("cookie", &self.cookie).await;
        if let Some(cookie) = reply.header("set-cookie") {
            self.cookie = cookie.split(';').next().unwrap().to_owned();
        }
        reply
    }

    async fn tokens(&self) -> Value {
        redeem(self.app, &answer(&self.authorize(json!({})).await), json!({})).await.ok()
    }
}

#[tokio::test]
async fn discovery_names_the_endpoints_only_where_there_is_a_client() {
    let bare = TestApp::start().await;
    assert!(
        bare.call("GET", "/.well-known/openid-configuration").await.ok()["authorization_endpoint"].is_null()
    );
    for path in ["/oauth/authorize", "/oauth/token", "/oauth/userinfo", "/oauth/logout", "/account"] {
        bare.call("GET", path).await.refused(404, "OTP_NOT_FOUND");
    }
    let app = start("").await;
    let from = |origin: &str, path: &str| app.call("GET", path).header("origin", origin);
    let reply = from("https://shop.example.com", "/.well-known/openid-configuration").await;
    assert_eq!(reply.header("access-control-allow-origin"), Some("https://shop.example.com"));
    assert_eq!(
        from("https://shop.example.com", "/auth/me").await.header("access-control-allow-origin"),
        None
    );
    let document = reply.ok();
    assert_eq!(
        json!([
            document["issuer"],
            document["response_types_supported"],
            document["code_challenge_methods_supported"]
        ]),
        json!([app.url, ["code"], ["S256"]])
    );
    for name in ["authorization", "token", "userinfo", "revocation", "end_session"] {
        let path = text(&document[format!("{name}_endpoint")]).strip_prefix(&app.url).unwrap();
        assert_ne!(app.call("POST", path).await.status, 404, "{path}");
    }
    let required = [
        ("subject_types", "public"),
        ("id_token_signing_alg_values", "RS256"),
        ("grant_types", "authorization_code"),
        ("claims", "sub"),
        ("scopes", "openid"),
    ];
    for (list, member) in required {
        assert!(document[format!("{list}_supported")].as_array().unwrap().contains(&json!(member)), "{list}");
    }
    let keys = app.call("GET", "/.well-known/jwks.json").await.ok()["keys"].clone();
    assert_eq!(json!([keys[1]["kty"], keys[1]["alg"], keys[1]["d"]]), json!(["RSA", "RS256", null]));
}

#[tokio::test]
async fn one_sign_in_serves_every_client_and_each_learns_only_its_scopes() {
    let app = start("").await;
    let (mut browser, own) = (Browser::new(&app), app.registered(EMAIL).await);
    app.attach(&own, PHONE).await.await.ok();
    app.change(&own, json!({"nickname": "Ana"})).await.ok();
    let page = browser.authorize(json!({"login_hint": "\"><script>", "ui_locales": "tlh es", "display": "popup", "foo": "bar", "acr_values": "1", "claims": "{}"})).await;
    let html = text(&page.body);
    assert!(
        html.contains("lang=\"es\"")
            && html.contains("&lt;Corner&gt; &amp; Shop")
            && !html.contains("\"><script>"),
        "{html}"
    );
    let policy = page.header("content-security-policy").unwrap();
    assert!(
        policy.contains("frame-ancestors 'none'") && !policy.contains("unsafe") && !policy.contains("https:")
    );
    let back = query(text(&browser.hand_over(&own, Some(&page)).await.ok()["location"]));
    assert_eq!(json!([back["state"], back["iss"]]), json!(["a&b=<c> é", app.url]));
    let reply = redeem(&app, &back, json!({})).await;
    assert_eq!(reply.header("cache-control"), Some("no-store"));
    let (tokens, now) = (reply.ok(), app.started_at.epoch_seconds());
    let (id, sub) = (claims(&tokens["id_token"]), &own["user"]["id"]);
    assert_eq!(
        id,
        json!({
            "iss": app.url, "aud": "shop", "sub": sub, "nonce": "n", "iat": now, "exp": now + 3600, "auth_time": now, "sid": id["sid"],
            "amr": ["pwd"], "email": EMAIL, "email_verified": true,
        })
    );
    assert_eq!(
        userinfo(&app, &tokens).await.ok(),
        json!({"sub": sub, "email": EMAIL, "email_verified": true})
    );
    assert!(claims(&tokens["access_token"])["phone"].is_null());
    assert_eq!(
        app.call("POST", "/oauth/userinfo").bearer(text(&tokens["access_token"])).await.ok()["sub"],
        *sub
    );
    assert!(
        answer(&browser.authorize(json!({"display": "page", "claims_locales": "se"})).await)["code"]
            .is_string()
    );

    app.advance(100).await;
    let wiki = json!({"client_id": "wiki", "redirect_uri": WIKI, "scope": "phone unknown profile openid", "prompt": "none", "nonce": null, "code_challenge": null, "code_challenge_method": null});
    let back = answer(&browser.visit("POST", "/oauth/authorize", &request(wiki)).await);
    let tokens = redeem(
        &app,
        &back,
        json!({"client_id": "wiki", "client_secret": SECRET, "redirect_uri": WIKI, "code_verifier": null}),
    )
    .await
    .ok();
    assert_eq!(
        json!([
            back["tenant"],
            tokens["scope"],
            tokens["refresh_token"],
            claims(&tokens["id_token"])["auth_time"]
        ]),
        json!(["1", "openid phone profile", null, now])
    );
    let info =
        post(&app, "/oauth/userinfo", form(json!({"access_token": tokens["access_token"]}), json!({})))
            .await
            .ok();
    assert_eq!(json!([info["name"], info["phone_number"], info["email"]]), json!(["Ana", PHONE, null]));
    let clients = async || {
        let listed = app
            .as_member("GET", "/auth/sessions", &app.login(EMAIL, PASSWORD).await.ok())
            .await
            .ok()["sessions"]
            .clone();
        BTreeMap::from_iter(
            listed.as_array().unwrap().iter().filter_map(|it| Some((it["client"].as_str()?.to_owned(), ()))),
        )
        .into_keys()
        .collect::<Vec<_>>()
    };
    assert_eq!(clients().await, ["<Corner> & Shop", "wiki"]);
    app.advance(3600).await;
    assert_eq!(clients().await, ["<Corner> & Shop"]);
}

#[tokio::test]
async fn a_browser_is_sent_only_to_an_address_that_matches_exactly() {
    let app = start("").await;
    let browser = Browser::signed_in(&app, &app.sign_in(EMAIL).await).await;
    let near = [
        "https://shop.example.com/callback/",
        "https://shop.example.com/Callback",
        "https://SHOP.example.com/callback",
        "https://shop.example.com/callback?a",
        "https://shop.example.com/callback#a",
        "https://shop.example.com:443/callback",
        "https://shop.example.com/x/../callback",
        "http://shop.example.com/callback",
        "https://shop.example.com.evil.test/callback",
        "http://127.0.0.1:1@evil.test/callback",
        "http://127.0.0.1.evil.test/callback",
        "http://127.0.0.1:+80/callback",
        "http://127.0.0.1:65536/callback",
        "http://localhost:80/callback",
        "http://127.0.0.1:80/other",
        WIKI,
        "",
    ];
    let others = [
        json!({"client_id": "nobody"}),
        json!({"redirect_uri": "https://evil.test", "request": "a.b."}),
        json!({"client_id": null}),
        json!({"client_id": "wiki", "redirect_uri": "http://127.0.0.1:8081/callback"}),
    ];
    let twice = format!("{}&redirect_uri=https://evil.test", request(json!({})));
    for parameters in near
        .map(|it| json!({"redirect_uri": it, "prompt": "none"}))
        .into_iter()
        .chain(others)
        .map(request)
        .chain([twice])
    {
        let page = browser.visit("GET", "/oauth/authorize", &parameters).await;
        assert_eq!((page.status, page.header("location")), (400, None), "{parameters}");
        assert!(!text(&page.body).contains("evil"));
    }
    for address in ["com.example.shop:/callback", "http://127.0.0.1:49152/callback"] {
        let reply = browser.authorize(json!({"redirect_uri": address})).await;
        assert!(reply.header("location").unwrap().starts_with(&format!("{address}?code=")));
        redeem(&app, &answer(&reply), json!({"redirect_uri": address})).await.ok();
    }
}

#[tokio::test]
async fn a_bad_request_goes_back_to_the_client_with_its_state() {
    let app = start("").await;
    let cases = [
        (json!({"response_type": null}), "invalid_request"),
        (json!({"response_type": "token"}), "unsupported_response_type"),
        (json!({"response_type": "code id_token"}), "unsupported_response_type"),
        (json!({"response_mode": "fragment"}), "invalid_request"),
        (json!({"scope": "email"}), "invalid_scope"),
        (json!({"code_challenge": null, "code_challenge_method": null}), "invalid_request"),
        (json!({"code_challenge_method": null}), "invalid_request"),
        (json!({"code_challenge_method": "plain"}), "invalid_request"),
        (json!({"code_challenge": "short"}), "invalid_request"),
        (json!({"nonce": "n".repeat(513)}), "invalid_request"),
        (json!({"prompt": "none login"}), "invalid_request"),
        (json!({"prompt": "none"}), "login_required"),
        (json!({"max_age": "-1"}), "invalid_request"),
        (json!({"id_token_hint": "a.b.c"}), "invalid_request"),
        (json!({"request": "a.b."}), "request_not_supported"),
        (json!({"request_uri": "https://evil.test"}), "request_uri_not_supported"),
    ];
    for (changes, error) in cases {
        let back = answer(&Browser::new(&app).authorize(changes.clone()).await);
        assert_eq!(
            json!([back["error"], back["state"], back["iss"], back["code"]]),
            json!([error, "a&b=<c> é", app.url, null]),
            "{changes}"
        );
    }
}

#[tokio::test]
async fn a_code_is_for_one_client_address_and_verifier_and_for_a_minute() {
    let app = start("").await;
    let browser = Browser::signed_in(&app, &app.sign_in(EMAIL).await).await;
    let (back, late) =
        (answer(&browser.authorize(json!({})).await), answer(&browser.authorize(json!({})).await));
    let forged = format!("{}x", text(&back["code"]));
    for changes in [
        json!({"client_id": "wiki", "client_secret": SECRET}),
        json!({"redirect_uri": "com.example.shop:/callback"}),
        json!({"redirect_uri": null}),
        json!({"code_verifier": CHALLENGE}),
        json!({"code_verifier": null}),
        json!({"code": forged}),
        json!({"code": "?"}),
    ] {
        refused(redeem(&app, &back, changes).await, 400, "invalid_grant");
    }
    refused(redeem(&app, &back, json!({"grant_type": "password"})).await, 400, "unsupported_grant_type");
    app.aws.fail(STORE, ALWAYS, Fault::Refuse);
    refused(redeem(&app, &back, json!({})).await, 503, "temporarily_unavailable");
    app.aws.heal();
    app.advance(59).await;
    let tokens = redeem(&app, &back, json!({})).await.ok();
    app.advance(1).await;
    refused(redeem(&app, &late, json!({})).await, 400, "invalid_grant");
    refused(redeem(&app, &back, json!({"code_verifier": CHALLENGE})).await, 400, "invalid_grant");
    userinfo(&app, &tokens).await.ok();
    refused(redeem(&app, &back, json!({})).await, 400, "invalid_grant");
    has_ended(&app, &tokens).await;

    let back = answer(&browser.authorize(json!({})).await);
    let replies = in_parallel((0..6).map(|_| redeem(&app, &back, json!({})))).await;
    assert_eq!(count(&replies, "ok"), 1);
    has_ended(&app, &replies.iter().find(|reply| reply.status == 200).unwrap().body).await;
}

#[tokio::test]
async fn a_confidential_client_shows_its_secret_and_cannot_be_stripped_of_its_challenge() {
    let app = start("").await;
    let browser = Browser::signed_in(&app, &app.sign_in(EMAIL).await).await;
    let wiki = json!({"client_id": "wiki", "redirect_uri": WIKI});
    let basic = |back: &Value, secret: &str| {
        Call(
            redeem(&app, back, with(wiki.clone(), "client_id", Value::Null))
                .0
                .basic_auth("wiki", Some(secret)),
        )
    };
    let back = answer(&browser.authorize(wiki.clone()).await);
    let wrong = basic(&back, "guess").await;
    assert!(wrong.header("www-authenticate").unwrap().starts_with("Basic"));
    refused(wrong, 401, "invalid_client");
    refused(redeem(&app, &back, wiki.clone()).await, 401, "invalid_client");
    refused(redeem(&app, &back, json!({"client_secret": SECRET})).await, 401, "invalid_client");
    basic(&back, "wiki+secret%2B%2F%3D%3A%25").await.ok();
    basic(&answer(&browser.authorize(wiki.clone()).await), SECRET).await.ok();
    let stripped = json!({"client_id": "wiki", "redirect_uri": WIKI, "code_challenge": null, "code_challenge_method": null});
    refused(basic(&answer(&browser.authorize(stripped).await), SECRET).await, 400, "invalid_grant");
}

#[tokio::test]
async fn a_refresh_token_rotates_for_its_own_client_and_opens_nothing_of_ours() {
    let app = start("admin_domains = [\"example.com\"]").await;
    let own = app.sign_in(EMAIL).await;
    let browser = Browser::signed_in(&app, &own).await;
    let first = browser.tokens().await;
    let as_ours = json!({"accessToken": first["access_token"], "refreshToken": first["refresh_token"]});
    for call in [
        app.me(&as_ours),
        app.refresh(&as_ours),
        app.as_member("POST", "/auth/totp", &as_ours),
        app.as_member("GET", "/admin/audit", &as_ours),
        app.post("/auth/logout", with(as_ours.clone(), "everywhere", true)),
        app.post("/oauth/session", json!({})).bearer(access(&as_ours)),
        app.me(&json!({"accessToken": first["id_token"]})),
    ] {
        call.await.refused(401, "AUTH_INVALID_TOKEN");
    }
    let theirs = json!({"access_token": own["accessToken"], "refresh_token": own["refreshToken"]});
    has_ended(&app, &theirs).await;
    refused(userinfo(&app, &json!({"access_token": first["id_token"]})).await, 401, "invalid_token");
    refused(
        refresh(&app, &first, json!({"client_id": "wiki", "client_secret": SECRET})).await,
        400,
        "invalid_grant",
    );
    refused(refresh(&app, &first, json!({"scope": "openid phone"})).await, 400, "invalid_scope");

    app.advance(100).await;
    let second = refresh(&app, &first, json!({"scope": "openid"})).await.ok();
    let (before, after) = (claims(&first["id_token"]), claims(&second["id_token"]));
    assert_eq!(
        json!([after["sub"], after["auth_time"], after["email"]]),
        json!([before["sub"], before["auth_time"], null])
    );
    let third = refresh(&app, &second, json!({})).await.ok();
    assert_eq!(third["scope"], first["scope"]);
    app.advance(11).await;
    refused(refresh(&app, &first, json!({})).await, 400, "invalid_grant");
    has_ended(&app, &third).await;

    for kind in ["refresh_token", "access_token"] {
        let tokens = browser.tokens().await;
        let revoke =
            |client: Value| post(&app, "/oauth/revoke", form(json!({"token": tokens[kind]}), client));
        revoke(json!({"client_id": "wiki", "client_secret": SECRET})).await.ok();
        userinfo(&app, &tokens).await.ok();
        for _ in 0..2 {
            revoke(json!({"client_id": "shop"})).await.ok();
        }
        has_ended(&app, &tokens).await;
    }
    app.me(&own).await.ok();
}

#[tokio::test]
async fn a_client_can_demand_a_newer_sign_in_or_a_certain_person() {
    let app = start("").await;
    let old = app.registered(EMAIL).await;
    let mut browser = Browser::signed_in(&app, &old).await;
    let earlier = browser.tokens().await;
    app.advance(100).await;
    assert!(answer(&browser.authorize(json!({"max_age": "100", "id_token_hint": earlier["id_token"]})).await)["code"].is_string());
    assert_eq!(
        answer(&browser.authorize(json!({"max_age": "99", "prompt": "none"})).await)["error"],
        "login_required"
    );
    for demand in [json!({"max_age": "99"}), json!({"max_age": "0"}), json!({"prompt": "login"})] {
        let page = browser.authorize(demand).await;
        browser.hand_over(&old, Some(&page)).await.refused(403, "AUTH_NOT_FRESH");
    }
    let (page, new) =
        (browser.authorize(json!({"prompt": "login"})).await, app.login(EMAIL, PASSWORD).await.ok());
    let back = query(text(&browser.hand_over(&new, Some(&page)).await.ok()["location"]));
    assert_eq!(
        claims(&redeem(&app, &back, json!({})).await.ok()["id_token"])["auth_time"],
        app.started_at.epoch_seconds() + 100
    );
    app.me(&old).await.refused(401, "AUTH_INVALID_TOKEN");
    userinfo(&app, &earlier).await.ok();

    let stranger = Browser::signed_in(&app, &app.sign_in(PHONE).await).await;
    assert_eq!(
        answer(&stranger.authorize(json!({"prompt": "none", "id_token_hint": earlier["id_token"]})).await)["error"],
        "login_required"
    );
    app.post("/auth/logout", json!({"refreshToken": new["refreshToken"]})).await.ok();
    has_ended(&app, &earlier).await;
}

#[tokio::test]
async fn a_clients_sign_in_and_its_unused_code_end_with_what_they_came_from() {
    let app = start("").await;
    let user = format!("/{}", text(&app.registered(EMAIL).await["user"]["id"]));
    for event in ["reset", "password", "ban", "backend", "everywhere", "browser from the list", "deletion"] {
        let (own, other) = (app.login(EMAIL, PASSWORD).await.ok(), app.login(EMAIL, PASSWORD).await.ok());
        let browser = Browser::signed_in(&app, &own).await;
        let (tokens, unused) = (browser.tokens().await, answer(&browser.authorize(json!({})).await));
        let call = match event {
            "reset" => app.post(
                "/auth/reset-password",
                json!({"proof": app.proof(EMAIL, "password_reset").await, "password": PASSWORD}),
            ),
            "password" => app.change(&other, json!({"password": PASSWORD})),
            "ban" => app.as_backend("PATCH", &user, json!({"disabled": true})),
            "backend" => app.as_backend("POST", &format!("{user}/sign-out"), json!({})),
            "everywhere" => {
                app.post("/auth/logout", json!({"refreshToken": other["refreshToken"], "everywhere": true}))
            }
            "deletion" => app.as_member("DELETE", "/auth/me", &other),
            _ => app.as_member(
                "DELETE",
                &format!("/auth/sessions/{}", text(&claims(&own["accessToken"])["sid"])),
                &other,
            ),
        };
        call.await.ok();
        app.as_backend("PATCH", &user, json!({"disabled": false})).await;
        has_ended(&app, &tokens).await;
        refused(redeem(&app, &unused, json!({})).await, 400, "invalid_grant");
        assert_eq!(browser.authorize(json!({})).await.status, 200, "{event}");
    }
    app.work().await;
    assert!(!json!(app.items("SESSION#").await).to_string().contains(&user[1..]));
}

#[tokio::test]
async fn confirming_who_you_are_keeps_the_clients_and_the_list_ends_one_alone() {
    let app = start("").await;
    let own = app.registered(EMAIL).await;
    let browser = Browser::signed_in(&app, &own).await;
    let (kept, ended) = (browser.tokens().await, browser.tokens().await);
    let confirmation = json!({"email": EMAIL, "password": PASSWORD, "reauthenticate": true});
    let own = app.post("/auth/login", confirmation).bearer(access(&own)).await.ok();
    app.as_member("DELETE", &format!("/auth/sessions/{}", text(&claims(&ended["id_token"])["sid"])), &own)
        .await
        .ok();
    has_ended(&app, &ended).await;
    userinfo(&app, &kept).await.ok();
    // The sign-in that turns a second factor on is spared, but has not passed it.
    app.add_app(&own).await;
    assert_eq!(Browser::signed_in(&app, &own).await.authorize(json!({})).await.status, 200);
}

#[tokio::test]
async fn another_site_can_neither_sign_a_browser_in_nor_out() {
    let app = start("allowed_origins = [\"https://shop.example.com\"]").await;
    let own = app.sign_in(EMAIL).await;
    let page = app.call("GET", "/oauth/authorize").header("origin", "https://shop.example.com").await;
    assert_eq!(page.header("access-control-allow-origin"), None);
    for origin in ["https://evil.test", "https://shop.example.com", "null", "http:"] {
        let call = app.post("/oauth/session", json!({})).bearer(access(&own)).header("origin", origin);
        call.await.refused(403, "AUTH_FORBIDDEN");
    }
    let browser = Browser::signed_in(&app, &own).await;
    let (tokens, strangers) =
        (browser.tokens().await, Browser::signed_in(&app, &app.sign_in(PHONE).await).await.tokens().await);
    let usual =
        json!({"client_id": "shop", "post_logout_redirect_uri": "https://shop.example.com/", "state": "s"});
    let logout = async |method: &str, changes: Value| {
        browser.visit(method, "/oauth/logout", &form(usual.clone(), changes)).await
    };
    for changes in [
        json!({"client_id": null}),
        json!({"post_logout_redirect_uri": SHOP}),
        json!({"id_token_hint": tokens["access_token"]}),
        json!({"id_token_hint": tokens["id_token"], "client_id": "wiki"}),
    ] {
        let page = logout("GET", changes).await;
        assert_eq!((page.status, page.header("location")), (400, None));
    }
    let question = logout("GET", json!({"id_token_hint": strangers["id_token"]})).await;
    assert_eq!((question.status, logout("POST", json!({"confirmation": "guess"})).await.status), (200, 200));
    userinfo(&app, &tokens).await.ok();
    let confirmation = attribute(&question, "name=\"confirmation\" value");
    assert_eq!(
        logout("POST", json!({"confirmation": confirmation})).await.header("location"),
        Some("https://shop.example.com/?state=s")
    );
    has_ended(&app, &tokens).await;

    let browser = Browser::signed_in(&app, &app.sign_in(EMAIL).await).await;
    let (tokens, others) = (browser.tokens().await, browser.tokens().await);
    app.advance(7200).await;
    assert_eq!(
        answer(
            &browser
                .visit(
                    "GET",
                    "/oauth/logout",
                    &form(usual.clone(), json!({"id_token_hint": tokens["id_token"]}))
                )
                .await
        )["state"],
        "s"
    );
    has_ended(&app, &others).await;
    assert_eq!(browser.authorize(json!({})).await.status, 200);
}

#[tokio::test]
async fn a_client_that_could_not_be_safe_stops_start_up_with_its_name() {
    let cases = [
        ("authenticated", "\"https://a.example/cb\"", "clients.authenticated"),
        ("\"a b\"", "\"https://a.example/cb\"", "ASCII letters"),
        ("a", "", "at least one"),
        ("a", "\"http://a.example/cb\"", "https://"),
        ("a", "\"https://*.example/cb\"", "exactly"),
        ("a", "\"https://a.example/cb#x\"", "exactly"),
        ("a", "\"JavaScript:alert(1)\"", "own scheme"),
        ("a", "\"/cb\"", "whole address"),
    ];
    for (id, addresses, cause) in cases {
        let refusal = Setup::new(&format!("clients.{id}.redirect_uris = [{addresses}]")).refusal().await;
        assert!(refusal.contains(cause), "{refusal}");
    }
    assert!(Setup::new("hosted_page.colour = \"red;}\"").refusal().await.contains("hexadecimal"));
    assert!(Setup::new(CLIENTS).variable("OTP_RSA_KEY", "none").refusal().await.contains("add-rsa"));
}
