//! The backend's users: making, finding, listing, metadata, bans, events, and the sign-up hook.

use std::collections::{BTreeSet, HashMap};

use aws_sdk_dynamodb::types::AttributeValue::{self, S};
use aws_sdk_dynamodb::types::ReturnValue;
use countersign_tests::*;
use serde_json::{Value, json};

const WEBHOOK: &str = "webhook.url = \"CARRIERS/webhook\"";
const HOOK: &str = "accounts.signup_hook_url = \"CARRIERS/webhook\"";

fn path(user: &Value) -> String {
    format!("/{}", text(&user["id"]))
}

fn create(app: &TestApp, body: Value) -> Call {
    app.as_backend("POST", "", body)
}

async fn list(app: &TestApp, limit: usize) -> Vec<Value> {
    let (mut users, mut cursor) = (Vec::new(), json!(""));
    while let Some(next) = cursor.as_str() {
        let page = app.as_backend("GET", &format!("?limit={limit}&cursor={next}"), Value::Null).await.ok();
        assert!(page["users"].as_array().unwrap().len() <= limit);
        users.extend(page["users"].as_array().unwrap().clone());
        cursor = page["cursor"].clone();
    }
    users
}

async fn events(app: &TestApp, carriers: &Carriers) -> Vec<Value> {
    app.work().await;
    let mut events: Vec<Value> = carriers.take().into_iter().map(|post| post.body).collect();
    events.retain(|event| event["type"].as_str().is_some_and(|kind| kind.starts_with("user.")));
    events.sort_by_key(|event| event["data"]["version"].as_u64());
    events
}

async fn drop_item(app: &TestApp, partition: &str, sort: &str) -> Option<HashMap<String, AttributeValue>> {
    let delete = app.dynamodb().delete_item().table_name("countersign").return_values(ReturnValue::AllOld);
    delete.key("pk", S(partition.to_owned())).key("sk", S(sort.to_owned())).send().await.unwrap().attributes
}

#[tokio::test]
async fn an_invited_user_signs_in_while_sign_up_is_closed() {
    let app = TestApp::with("accounts.allow_signup = false").await;
    let body = json!({"email": " Ana@Example.com", "phone": "+44 7400 123456", "locale": "pt_br", "appMetadata": {"role": "editor"}});
    let replies = in_parallel((0..4).map(|_| create(&app, body.clone()).key("k"))).await;
    assert!(replies.iter().all(|reply| reply.status == 201 && reply.body == replies[0].body), "{replies:?}");
    let user = &replies[0].body;
    assert_eq!(
        json!([user["email"], user["phone"], user["locale"], user["disabled"]]),
        json!([EMAIL, PHONE, "pt-BR", false])
    );
    app.advance(3600).await;
    assert_eq!(&create(&app, body.clone()).key("k").await.ok(), user);
    create(&app, body).await.refused(409, "AUTH_CONFLICT");
    create(&app, json!({"email": "b@example.com", "phone": PHONE})).await.refused(409, "AUTH_CONFLICT");
    create(&app, json!({"nickname": "Nobody"})).await.refused(400, "OTP_BAD_REQUEST");
    assert!(app.messages(EMAIL).await.is_empty());

    assert_eq!(app.sign_in(EMAIL).await["user"]["id"], user["id"]);
    let search = |target: &str| app.as_backend("POST", "/search", json!({"target": target}));
    assert_eq!(search("+44 (0)7400 123456").await.ok()["id"], user["id"]);
    search("b@example.com").await.refused(404, "OTP_NOT_FOUND");
    let audit =
        app.call("GET", "/admin/audit").bearer(&app.variables["OTP_ADMIN_KEY"]).await.ok().to_string();
    assert!(audit.contains("find_user") && audit.contains("backend") && !audit.contains(EMAIL), "{audit}");
    let invite = || create(&app, json!({"phone": OTHER_PHONE})).key("k");
    app.as_backend("DELETE", &path(&invite().await.ok()), Value::Null).await.ok();
    invite().await.refused(404, "OTP_NOT_FOUND");
}

#[tokio::test]
async fn only_its_own_key_opens_it_and_no_way_in_can_be_changed() {
    let app = TestApp::start().await;
    let user = create(&app, json!({"email": EMAIL, "appMetadata": {"plan": "pro"}})).await.ok();
    let (own, member) = (format!("/api/v1/users{}", path(&user)), app.sign_in(EMAIL).await);
    let new_calls = [
        ("POST", "/api/v1/users", json!({"phone": PHONE})),
        ("GET", "/api/v1/users", json!({})),
        ("POST", "/api/v1/users/search", json!({"target": EMAIL})),
        ("PATCH", &own, json!({"disabled": true})),
        ("POST", &format!("{own}/sign-out"), json!({})),
        ("DELETE", &own, json!({})),
    ];
    let api_key = &app.variables["OTP_API_KEY"];
    for key in [api_key, &app.variables["OTP_ADMIN_KEY"], access(&member), ""] {
        for (method, path, body) in &new_calls {
            let call = app.json(method, path, body.clone()).bearer(key).header("x-api-key", api_key);
            call.await.refused(401, "AUTH_INVALID_TOKEN");
        }
    }
    let sent_back =
        json!({"onboardingStatus": "completed", "disabled": true, "nickname": "", "email": "b@example.com"});
    let seen = app.json("PATCH", &own, sent_back).bearer(api_key).await.ok();
    assert_eq!(
        json!([seen["onboardingStatus"], seen["disabled"], seen["appMetadata"]]),
        json!(["completed", false, null])
    );
    for field in ["email", "phone", "password", "twoFactor", "telegramId"] {
        app.as_backend("PATCH", &path(&user), json!({field: "b@example.com"}))
            .await
            .refused(403, "AUTH_FORBIDDEN");
    }
    app.change(&member, json!({"appMetadata": {"plan": "free"}})).await.refused(403, "AUTH_FORBIDDEN");
}

#[tokio::test]
async fn the_apps_metadata_reaches_the_next_token_and_replaces_no_claim() {
    let app = TestApp::with("accounts.access_token_seconds = 300").await;
    let tokens = app.sign_in(EMAIL).await;
    let patch = |body: Value| app.as_backend("PATCH", &path(&tokens["user"]), body);
    patch(json!({"appMetadata": {"provider": "x", "sub": "x", "a": {"b": 1, "c": [null]}, "": 1e300}}))
        .await
        .ok();
    patch(json!({"appMetadata": {"sub": null, "a": {"b": null, "d": {"e": null}}}})).await.ok();
    app.change(&tokens, json!({"userMetadata": {"theme": "dark"}})).await.ok();
    let fresh = app.refresh(&tokens).await.ok();
    let token = claims(&fresh["accessToken"]);
    assert_eq!(token["app_metadata"], json!({"provider": "otp", "a": {"c": [null], "d": {}}, "": 1e300}));
    assert!(!token.to_string().contains("dark") && fresh["user"]["userMetadata"]["theme"] == "dark");
    assert_eq!(
        (token["exp"].as_i64().unwrap() - token["iat"].as_i64().unwrap(), &fresh["expiresIn"]),
        (300, &json!(300))
    );

    let replies = in_parallel((0..4).map(|n| patch(json!({"userMetadata": {format!("f{n}"): n}})))).await;
    let stored = app.me(&fresh).await.ok()["userMetadata"].clone();
    for (n, reply) in replies.iter().enumerate() {
        assert!(reply.status == 503 || stored[format!("f{n}")] == n, "{stored} {reply:?}");
    }
    assert!(Setup::new("accounts.access_token_seconds = 299").refusal().await.contains("300 to 3600"));
}

#[tokio::test]
async fn metadata_past_a_limit_is_refused_with_that_limit() {
    let app = TestApp::start().await;
    let user = create(&app, json!({"email": EMAIL})).await.ok();
    let patch = |field: &str, value: Value| app.as_backend("PATCH", &path(&user), json!({field: value}));
    let nested = |levels| (1..levels).fold(json!({}), |inner, _| json!({"n": inner}));
    for (field, limit) in [("appMetadata", 2048), ("userMetadata", 4096)] {
        patch(field, nested(8)).await.ok();
        assert!(
            text(&patch(field, nested(9)).await.refused(400, "OTP_BAD_REQUEST")["message"]).contains('8')
        );
        patch(field, json!({"n": "é".repeat((limit - 8) / 2)})).await.ok();
        let refusal = patch(field, json!({"more": 1})).await.refused(400, "OTP_BAD_REQUEST");
        assert!(text(&refusal["message"]).contains(&limit.to_string()) && refusal["field"] == field);
        for other in [json!([]), json!(""), json!(1)] {
            patch(field, other).await.refused(400, "OTP_BAD_REQUEST");
        }
    }
    patch("banned", json!(true)).await.refused(400, "OTP_BAD_REQUEST");
    patch("locale", json!("<b>")).await.refused(400, "OTP_BAD_REQUEST");
}

#[tokio::test]
async fn a_ban_a_sign_out_and_a_deletion_end_every_sign_in() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.registered(EMAIL).await;
    let own = path(&tokens["user"]);
    app.as_backend("POST", &format!("{own}/sign-out"), Value::Null).await.ok();
    app.refresh(&tokens).await.refused(401, "AUTH_INVALID_TOKEN");
    let tokens = app.login(EMAIL, PASSWORD).await.ok();
    assert_eq!(app.as_backend("PATCH", &own, json!({"disabled": true})).await.ok()["disabled"], true);
    app.login(EMAIL, PASSWORD).await.refused(403, "AUTH_FORBIDDEN");
    app.as_backend("PATCH", &own, json!({"disabled": false, "userMetadata": {"diary": "secret"}})).await.ok();
    app.refresh(&tokens).await.refused(401, "AUTH_INVALID_TOKEN");
    let tokens = app.login(EMAIL, PASSWORD).await.ok();
    app.as_backend("DELETE", &own, Value::Null).await.ok();
    app.me(&tokens).await.refused(401, "AUTH_INVALID_TOKEN");
    app.as_backend("DELETE", &own, Value::Null).await.refused(404, "OTP_NOT_FOUND");
    app.work().await;
    assert_eq!((app.items("USER#").await, list(&app, 10).await), (vec![], vec![]));
}

#[tokio::test]
async fn the_list_has_each_user_once_and_never_scans() {
    let app = TestApp::start().await;
    let mut ids = BTreeSet::new();
    for n in 0..40 {
        ids.insert(create(&app, json!({"email": format!("u{n}@example.com")})).await.ok()["id"].to_string());
    }
    app.aws.take_operations();
    for limit in [1, 7, 40, 1000] {
        assert_eq!(
            Vec::from_iter(list(&app, limit).await.iter().map(|user| user["id"].to_string())),
            Vec::from_iter(ids.clone())
        );
    }
    assert!(!app.aws.take_operations().iter().any(|operation| operation == "Scan"));
    let cursor = app.as_backend("GET", "?limit=1", Value::Null).await.ok()["cursor"].clone();
    let altered = format!("cursor={}{}", "0".repeat(32), &text(&cursor)[32..]);
    for query in ["cursor=abc", &altered, "limit=0", "limit=1001", "limit=ten"] {
        app.as_backend("GET", &format!("?{query}"), Value::Null).await.refused(400, "OTP_BAD_REQUEST");
    }
}

#[tokio::test]
async fn accounts_that_were_stored_without_a_profile_are_found_by_the_stream_and_by_the_sweep() {
    let app = TestApp::start().await;
    let mut sweeper = Lambda::start("otp-worker", &app.variables).await;
    let partition = format!("USER#{}", text(&create(&app, json!({"email": EMAIL})).await.ok()["id"]));
    app.work().await;
    drop_item(&app, &partition, "PROFILE").await;
    let account = drop_item(&app, &partition, "-").await;
    app.dynamodb().put_item().table_name("countersign").set_item(account).send().await.unwrap();
    assert!(list(&app, 10).await.is_empty());
    app.work().await;
    assert_eq!(list(&app, 10).await[0]["email"], EMAIL);

    drop_item(&app, &partition, "PROFILE").await;
    drop_item(&app, "CENSUS#users", "-").await;
    app.as_backend("GET", "", Value::Null).await.refused(503, "OTP_UNAVAILABLE");
    sweeper.invoke(event("otp-worker-sweep.json")).await;
    let user = list(&app, 10).await.remove(0);
    app.aws.take_operations();
    sweeper.invoke(event("otp-worker-sweep.json")).await;
    assert!(!app.aws.take_operations().iter().any(|operation| operation == "Scan"));
    assert_eq!(app.as_backend("PATCH", &path(&user), json!({"nickname": "Ana"})).await.ok()["version"], 1);
}

#[tokio::test]
async fn every_change_that_the_user_shows_is_an_event_with_a_higher_version() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(&format!("{WEBHOOK}\n{PASSKEY_SETTINGS}\n{NO_LIMITS}")).start().await;
    let tokens = app.registered(EMAIL).await;
    let (own, mut version) = (path(&tokens["user"]), 0);
    let mut expect = async |kind: &str| {
        let event = events(&app, &carriers).await.pop().expect(kind);
        let user = app.as_backend("GET", &own, Value::Null).await.ok();
        assert_eq!(
            json!([event["type"], event["data"]]),
            json!([kind, {"user": user, "version": user["version"]}])
        );
        assert!(std::mem::replace(&mut version, user["version"].as_u64().unwrap()) < version);
    };
    expect("user.created").await;
    app.change(&tokens, json!({"locale": "es"})).await.ok();
    expect("user.updated").await;
    app.attach(&tokens, PHONE).await.await.ok();
    expect("user.updated").await;
    app.add_passkey(&tokens, &Passkey::default()).await.ok();
    expect("user.updated").await;
    let App { recovery_codes, .. } = app.add_app(&tokens).await;
    expect("user.updated").await;
    app.second_step("recoveryCode", &recovery_codes[0]).await.await.ok();
    expect("user.updated").await;
    app.as_admin(&format!("users{own}/disable"), json!({})).await.ok();
    expect("user.updated").await;
    app.as_backend("PATCH", &own, json!({"disabled": false})).await.ok();
    expect("user.updated").await;

    app.as_backend("PATCH", &own, json!({"disabled": false, "appMetadata": {}})).await.ok();
    let proof = app.send(EMAIL, "2fa").await;
    app.guess(&proof.id, &proof.code).await.ok();
    app.work().await;
    assert_eq!(carriers.one().body["data"]["userId"], tokens["user"]["id"]);
    app.as_backend("DELETE", &own, Value::Null).await.ok();
    app.advance(60).await;
    let last = events(&app, &carriers).await.pop().unwrap();
    assert_eq!(
        json!([last["type"], last["data"]]),
        json!(["user.deleted", {"user": {"id": tokens["user"]["id"]}, "version": version + 1}])
    );
}

#[tokio::test]
async fn notices_are_in_the_language_of_the_first_sign_in() {
    let app = TestApp::with(NO_LIMITS).await;
    app.registered(EMAIL).await;
    let login = |language: &str| app.login(EMAIL, PASSWORD).header("accept-language", language);
    assert_eq!(login("tlh, es-MX;q=0.8").await.ok()["user"]["locale"], "es");
    let tokens = login("ar").await.ok();
    app.change(&tokens, json!({"password": OTHER_PASSWORD})).header("accept-language", "ar").await.ok();
    assert!(app.last_text(EMAIL).await.contains("contraseña"));
    assert_eq!(app.change(&tokens, json!({"locale": "EN-gb"})).await.ok()["locale"], "en-GB");
}

#[tokio::test]
async fn the_hook_is_asked_on_every_path_and_a_failure_spends_nothing() {
    let (carriers, google) = (Carriers::start().await, IdentityProvider::start().await);
    let app = carriers.setup(&format!("{HOOK}\n{}\n{NO_LIMITS}", google.settings())).start().await;
    let (proof, registration) = (app.proof(PHONE, "login").await, app.register(EMAIL, PASSWORD).await.ok());
    let (code, token) = (app.code(EMAIL).await, google.body(&app, json!({"name": "Bo\nLi"})));
    app.confirm(EMAIL, &wrong(&code), &registration).await.refused(400, "OTP_INVALID_CODE");
    assert!(carriers.take().is_empty());
    let paths: [&dyn Fn() -> Call; 3] =
        [&|| app.redeem(&proof), &|| app.confirm(EMAIL, &code, &registration), &|| {
            app.post("/auth/token", token.clone())
        }];
    for (made, path) in paths.into_iter().enumerate() {
        carriers.answer("webhook", 403, json!({}));
        path().await.refused(403, "AUTH_FORBIDDEN");
        let (status, body) =
            [(HANG, json!({})), (302, json!({})), (200, json!({"appMetadata": [1]}))][made].clone();
        carriers.answer("webhook", status, body);
        path().await.refused(503, "OTP_UNAVAILABLE");
        assert_eq!(list(&app, 10).await.len(), made);
        carriers.answer("webhook", 200, json!({"appMetadata": {"tenant": made}}));
        path().await.ok();
        let asked = carriers.take().pop().unwrap();
        let secret = &app.variables["OTP_WEBHOOK_SECRET"];
        let checked = json_from(python("check_webhook.py").args([
            secret,
            &json!(asked.headers).to_string(),
            &asked.raw,
        ]))
        .await
        .unwrap();
        assert_eq!(checked["type"], "user.creating");
        let user = app.as_backend("GET", &self::path(&checked["data"]["user"]), Value::Null).await.ok();
        assert_eq!(
            json!([user["appMetadata"]["tenant"], user["nickname"]]),
            json!([made, (made == 2).then_some("Bo Li")])
        );
    }
    app.sign_in(PHONE).await;
    create(&app, json!({"phone": OTHER_PHONE})).await.ok();
    assert!(carriers.take().is_empty());

    for (update, said) in [(1, "/start"), (2, "t@example.com")] {
        app.tell_bot(7, update, said).await.ok();
    }
    carriers.answer("webhook", 403, json!({}));
    app.tell_bot(7, 3, &app.code("t@example.com").await).await.ok();
    assert_eq!(
        (carriers.one().body["data"]["user"]["telegramId"].clone(), list(&app, 10).await.len()),
        (json!(7), 4)
    );
}

#[tokio::test]
async fn the_example_keeps_its_table_in_step_by_events_that_repeat_and_come_backwards() {
    let (carriers, folder) = (Carriers::start().await, tempfile::tempdir().unwrap());
    let app = carriers.setup(WEBHOOK).start().await;
    let example = |arguments: &[&str]| {
        let mut command = python("../../examples/sync-users/sync.py");
        command.arg(folder.path().join("users.db")).args(arguments).env("COUNTERSIGN_URL", &app.url);
        command.envs(["OTP_WEBHOOK_SECRET", "OTP_USERS_KEY"].map(|name| (name, &app.variables[name])));
        command
    };
    let (mut users, mut posts) = (Vec::new(), Vec::new());
    for n in 0..4 {
        users.push(create(&app, json!({"email": format!("u{n}@example.com")})).await.ok());
        for step in 0..2 {
            app.as_backend("PATCH", &path(&users[n]), json!({"appMetadata": {"step": step}})).await.ok();
            app.work().await;
            posts.extend(carriers.take());
        }
    }
    app.as_backend("DELETE", &path(&users[0]), Value::Null).await.ok();
    app.work().await;
    posts.extend(carriers.take());
    let mut receiver = Peer::start(&mut example(&["serve", "0"]));
    let url = format!("http://127.0.0.1:{}", receiver.said().await["port"]);
    for post in posts.iter().rev().chain(&posts[..7]) {
        let signed = post.headers.iter().filter(|(name, _)| name.starts_with("webhook-"));
        let call = signed.fold(client().post(&url), |call, (name, value)| call.header(name, value));
        assert_eq!(call.body(post.raw.clone()).send().await.unwrap().status(), 204);
    }
    assert_eq!(json_from(&mut example(&["reconcile"])).await, Ok(json!([])));

    app.as_backend("PATCH", &path(&users[1]), json!({"disabled": true})).await.ok();
    app.as_backend("DELETE", &path(&users[2]), Value::Null).await.ok();
    assert_eq!(json_from(&mut example(&["reconcile"])).await, Ok(json!([users[1]["id"], users[2]["id"]])));
}

#[tokio::test]
async fn metadata_comes_in_from_supabase_and_auth0_and_survives_an_export() {
    use crate::transfer::{import, users};
    let (app, other) = (TestApp::start().await, TestApp::start().await);
    let supabase = r#"email,raw_app_meta_data,raw_user_meta_data
ana@example.com,"{""provider"": ""email"", ""role"": ""editor""}","{""theme"": ""dark""}"
"#;
    assert_eq!(import(&app, supabase, &[]).await.1["imported"], 1);
    let auth0 = json!({"email": "b@example.com", "email_verified": true, "locale": "de", "app_metadata": {"provider": "crm"}, "user_metadata": {"long": "x".repeat(5000)}});
    assert!(import(&app, auth0.to_string(), &[]).await.1["problems"].to_string().contains("4096 bytes"));
    assert_eq!(import(&other, users(&app, &["export"]).await.1, &[]).await.1["imported"], 2);
    let expected = [
        (EMAIL, json!([{"role": "editor"}, {"theme": "dark"}, null])),
        ("b@example.com", json!([{"provider": "crm"}, {}, "de"])),
    ];
    for (email, kept) in expected {
        let user = other.as_backend("POST", "/search", json!({"target": email})).await.ok();
        assert_eq!(json!([user["appMetadata"], user["userMetadata"], user["locale"]]), kept);
    }
    assert_eq!(list(&other, 10).await.len(), 2);
}
