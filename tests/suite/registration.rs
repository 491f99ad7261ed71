//! Registering with a password, and what a stranger can make of it.

use countersign_tests::*;
use serde_json::{Value, json};

const FREE: &str = "free@example.com";

fn resend(app: &TestApp, email: &str) -> Call {
    app.post("/auth/resend-otp", json!({"email": email}))
}

#[tokio::test]
async fn a_registration_is_confirmed_and_then_signs_in_however_the_address_is_typed() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("webhook.url = \"CARRIERS/webhook\"").start().await;
    let registration = app.register("Ana@Example.com", "Ｓeven cafe\u{301}s").await.ok();
    assert_eq!(
        json!([
            registration["emailVerificationRequired"],
            registration["otpTtlSeconds"],
            registration["otpDeliveryChannel"]
        ]),
        json!([true, 300, "smtp"])
    );
    app.login(EMAIL, "Seven cafés").await.refused(403, "AUTH_EMAIL_NOT_VERIFIED");
    app.login(EMAIL, OTHER_PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    let (code, id) = (app.code(EMAIL).await, app.items("CHALLENGE#").await[0]["id"].clone());
    app.guess(text(&id), &code).await.refused(404, "OTP_NOT_FOUND");
    assert_eq!(
        app.confirm(" ANA@example.com", &code, &registration).await.ok(),
        json!({"verified": true, "passwordResetRequired": false})
    );

    let user = app.login("ana@EXAMPLE.com", "Seven cafés").await.ok()["user"].clone();
    assert_eq!(
        user,
        json!({
            "id": user["id"], "email": EMAIL, "emailVerifiedAt": app.started_at.rfc3339(), "phone": null, "phoneVerifiedAt": null,
            "telegramId": null, "nickname": null, "nicknameSetupRequired": true, "authProviders": ["credentials"],
            "onboardingStatus": "pending", "twoFactor": false,
            "locale": null, "disabled": false, "appMetadata": {}, "userMetadata": {}, "version": 1,
            "createdAt": app.started_at.rfc3339(), "updatedAt": app.started_at.rfc3339(),
        })
    );
    let by_code = app.sign_in("ANA@example.com").await;
    assert_eq!(
        json!([by_code["user"]["id"], by_code["user"]["authProviders"]]),
        json!([user["id"], ["credentials", "otp"]])
    );
    app.work().await;
    assert_eq!(
        carriers
            .take()
            .iter()
            .filter(|post| post.body["type"] == "user.created" && post.body["data"]["user"] == user)
            .count(),
        1
    );
    assert!(json!(app.items("USER#").await).to_string().contains("$argon2id$v=19$m=19456,t=2,p=1$"));
}

#[tokio::test]
async fn a_password_needs_length_and_nothing_else_but_rarity() {
    let app = TestApp::with(NO_LIMITS).await;
    for weak in ["seven77", &"я".repeat(129), "password", "12345678", "QwertyUiop", "ｐａｓｓｗｏｒｄ１２３"]
    {
        assert_eq!(app.register(EMAIL, weak).await.refused(400, "AUTH_WEAK_PASSWORD")["field"], "password");
    }
    for fine in ["春眠不覚暁処処聞", &"я".repeat(128), "only lower case"] {
        app.register(EMAIL, fine).await.ok();
    }
}

#[tokio::test]
async fn the_reply_says_how_the_mail_went_and_a_resend_mends_it() {
    for (settings, channel) in [("channels.email = []", "none"), ("channels.email = [\"log\"]", "log_only")] {
        assert_eq!(
            TestApp::with(settings).await.register(EMAIL, PASSWORD).await.ok()["otpDeliveryChannel"],
            channel
        );
    }
    let app = TestApp::start().await;
    app.aws.fail("SendEmail", 1, Fault::ServerError);
    let registration = app.register(EMAIL, PASSWORD).await.ok();
    assert_eq!(registration["otpDeliveryChannel"], "smtp_failed");
    resend(&app, EMAIL).await.ok();
    app.confirm(EMAIL, &app.code(EMAIL).await, &registration).await.ok();
    app.login(EMAIL, PASSWORD).await.ok();
}

#[tokio::test]
async fn a_stranger_who_registers_first_never_gets_a_working_password() {
    let app = TestApp::with(NO_LIMITS).await;
    let by_stranger =
        async |email: &str| app.from_ip("198.51.100.1", app.register(email, OTHER_PASSWORD)).await.ok();
    let shut_out =
        async |email: &str| app.login(email, OTHER_PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");

    let (theirs, code) = (by_stranger("code@example.com").await, app.code("code@example.com").await);
    app.sign_in("code@example.com").await;
    app.confirm("code@example.com", &code, &theirs).await.refused(400, "OTP_INVALID_CODE");
    shut_out("code@example.com").await;

    by_stranger("both@example.com").await;
    let own = app.register("both@example.com", PASSWORD).await.ok();
    by_stranger("both@example.com").await;
    app.confirm("both@example.com", &app.code("both@example.com").await, &own).await.ok();
    shut_out("both@example.com").await;
    app.login("both@example.com", PASSWORD).await.ok();

    // With no registration id, only a lone registration from the caller's own network keeps its password.
    for (email, stranger, owner, is_kept) in [
        ("a@example.com", true, false, false),
        ("b@example.com", true, true, false),
        ("c@example.com", false, true, true),
    ] {
        if stranger {
            by_stranger(email).await;
        }
        if owner {
            app.register(email, PASSWORD).await.ok();
        }
        assert_eq!(
            app.confirm(email, &app.code(email).await, &Value::Null).await.ok()["passwordResetRequired"],
            !is_kept
        );
        shut_out(email).await;
        assert_eq!(app.login(email, PASSWORD).await.status == 200, is_kept);
    }
}

#[tokio::test]
async fn registering_a_taken_address_changes_nothing_and_tells_its_owner() {
    let app =
        TestApp::with(&format!("[test_targets]\n\"fixed@example.com\" = \"012345\"\n{NO_LIMITS}")).await;
    app.registered(EMAIL).await;
    app.register(EMAIL, OTHER_PASSWORD).await.ok();
    let mail = app.last_text(EMAIL).await;
    assert!(mail.contains("already has an account") && !mail.contains(|c: char| c.is_ascii_digit()));
    app.login(EMAIL, PASSWORD).await.ok();

    // Even with the code in hand.
    for (password, status) in [(PASSWORD, 200), (OTHER_PASSWORD, 400)] {
        let registration = app.register("fixed@example.com", password).await.ok();
        assert_eq!(app.confirm("fixed@example.com", "012345", &registration).await.status, status);
    }
    app.login("fixed@example.com", PASSWORD).await.ok();
}

#[tokio::test]
async fn no_sequence_of_calls_tells_a_taken_address_from_a_free_one() {
    let mut seen = Vec::new();
    for is_taken in [false, true] {
        let app = TestApp::with("limits.per_target = [{ max = 4, seconds = 600 }]").await;
        app.registered(if is_taken { FREE } else { EMAIL }).await;
        app.advance(3600).await;
        let (mut story, guess) = (Vec::new(), with(about(FREE, "password_reset"), "code", "000000"));
        let steps = [
            (0, app.login(FREE, OTHER_PASSWORD)),
            (0, app.confirm(FREE, "000000", &Value::Null)),
            (0, resend(&app, FREE)),
            (0, resend(&app, FREE)),
            (30, app.register(FREE, OTHER_PASSWORD)),
            (0, app.register(FREE, "a third password")),
            (0, app.login(FREE, OTHER_PASSWORD)),
            (0, app.login(FREE, "not any password")),
            (0, app.confirm(FREE, "000000", &Value::Null)),
            (30, resend(&app, FREE)),
            (0, app.request(about(FREE, "password_reset"))),
            (0, app.verify(guess)),
            (30, app.request(about(FREE, "password_reset"))),
            (300, app.confirm(FREE, "000000", &Value::Null)),
        ];
        for (wait, call) in steps {
            app.advance(wait).await;
            app.work().await;
            app.aws.take_calls();
            let mut reply = call.await;
            for varying in ["registrationId", "challengeId", "resendAvailableAt"] {
                reply.body.as_object_mut().unwrap().remove(varying);
            }
            let calls = app
                .aws
                .take_calls()
                .into_iter()
                .map(|call| (call.operation, call.body.matches("TableName").count()));
            story.push((reply.status, reply.body, calls.collect::<Vec<_>>()));
        }
        seen.push(story);
    }
    assert_eq!(seen[0], seen[1]);
    assert_eq!(
        seen[0].iter().map(|step| step.0).collect::<Vec<_>>(),
        [401, 400, 200, 429, 200, 200, 403, 401, 400, 200, 200, 400, 429, 400]
    );
    assert!(
        [8, 13].iter().all(|step| seen[0][*step].1 == seen[0][1].1),
        "every refusal of a code is the same"
    );
}

#[tokio::test]
async fn taken_and_free_addresses_cost_the_same_hashing() {
    let app = TestApp::with(NO_LIMITS).await;
    app.registered(EMAIL).await;
    let mut auth = Lambda::start("auth", &app.variables).await;
    for email in [EMAIL, FREE] {
        for path in ["/auth/login", "/auth/register", "/auth/login"] {
            let body = json!({"email": email, "password": OTHER_PASSWORD}).to_string();
            auth.http(with(with(event("auth-login.json"), "rawPath", path), "body", body)).await;
        }
    }
    let output = auth.stop().await;
    let hashes: Vec<Value> = output
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["passwordHashes"].clone())
        .collect();
    assert_eq!(hashes, [2, 1, 2, 2, 1, 2]);
    assert!(!output.contains(OTHER_PASSWORD));
}

/// From each store call on, the store is gone. With it back, the person goes through the same steps.
#[tokio::test]
async fn a_crash_at_any_write_leaves_a_person_able_to_start_again() {
    let journey = async |app: &TestApp, email: &str| {
        let registration = app.register(email, PASSWORD).await;
        let mails = app.call("GET", &format!("/dev/messages?to={email}")).await.ok();
        let mail = mails.as_array()?.last().filter(|_| registration.status == 200)?["text"].clone();
        if !text(&mail).contains("already has") {
            app.confirm(email, &code_in(text(&mail)), &registration.body).await;
        }
        (app.login(email, PASSWORD).await.status == 200).then_some(())
    };
    let app = TestApp::with(NO_LIMITS).await;
    for call in 0.. {
        let email = format!("person{call}@example.com");
        app.aws.fail_after(STORE, call, ALWAYS, Fault::Refuse);
        let got_through = journey(&app, &email).await.is_some();
        app.aws.heal();
        app.advance(30).await;
        assert!(journey(&app, &email).await.is_some(), "stuck after call {call}");
        if got_through {
            assert!(call > 12);
            break;
        }
    }
}

#[tokio::test]
async fn accounts_can_be_closed_or_left_out() {
    let data = tempfile::tempdir().unwrap();
    Setup::new("").data(data.path()).start().await.sign_in(EMAIL).await;
    let closed = Setup::new("accounts.allow_signup = false").data(data.path()).start().await;
    closed.register(FREE, PASSWORD).await.refused(403, "AUTH_FORBIDDEN");
    closed.request(about(FREE, "login")).await.ok();
    assert!(closed.messages(FREE).await.is_empty());
    closed.sign_in(EMAIL).await;

    for setup in [Setup::new("accounts.enabled = false"), Setup::new("").variable("OTP_ACCOUNTS", "false")] {
        let app = setup.start().await;
        app.register(EMAIL, PASSWORD).await.refused(404, "OTP_NOT_FOUND");
        assert_eq!(claims(&app.proof(EMAIL, "password_reset").await)["sub"], EMAIL);
    }
}

#[tokio::test]
async fn neither_an_empty_resend_nor_a_flood_spoils_the_owner_s_registration() {
    let app = TestApp::with(NO_LIMITS).await;
    resend(&app, EMAIL).await.ok();
    let own = app.register(EMAIL, PASSWORD).await.ok();
    let code = app.code(EMAIL).await;
    for _ in 0..21 {
        app.from_ip("198.51.100.1", app.register(EMAIL, OTHER_PASSWORD)).await.ok();
    }
    app.confirm(EMAIL, &code, &own).await.ok();
    app.login(EMAIL, PASSWORD).await.ok();
}
