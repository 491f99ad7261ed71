//! Behind the team's CDN.

use countersign_tests::*;

async fn behind(header: &str) -> TestApp {
    TestApp::with(&format!(
        "proxy.client_ip_header = \"{header}\"\nlimits.per_ip = [{{ max = 1, seconds = 60 }}]"
    ))
    .await
}

fn someone(app: &TestApp) -> Call {
    app.request(about(&format!("{}@example.com", uuid::Uuid::new_v4()), "signup"))
}

#[tokio::test]
async fn the_header_names_the_caller_with_or_without_a_port() {
    let cases = [
        ("CloudFront-Viewer-Address", "198.51.100.1:46532", "198.51.100.1"),
        ("CloudFront-Viewer-Address", "198.51.100.1", "198.51.100.1"),
        ("CloudFront-Viewer-Address", "2001:db8:1:2:3:4:5:6:443", "2001:db8:1:2:3:4:5:6"),
        ("CloudFront-Viewer-Address", "2001:db8::a:b:c:d:443", "2001:db8::a:b:c:d"),
        ("CloudFront-Viewer-Address", "2001:db8::1", "2001:db8::1"),
        ("CloudFront-Viewer-Address", "[2001:db8::1]:443", "2001:db8::1"),
        ("CF-Connecting-IP", "2001:db8::1:443", "2001:db8::1:443"),
        ("CF-Connecting-IP", "[2001:db8::1]", "2001:db8::1"),
        ("CF-Connecting-IP", "198.51.100.1:80", "198.51.100.1"),
        ("CF-Connecting-IP", "198.51.100.1, 198.51.100.2", "127.0.0.1"),
        ("CF-Connecting-IP", "unknown", "127.0.0.1"),
    ];
    for (header, value, ip) in cases {
        let app = behind(header).await;
        let through = |value| {
            someone(&app).header("x-proxy-key", &app.variables["OTP_PROXY_KEY"]).header(header, value)
        };
        through(value).await.ok();
        app.from_ip(ip, someone(&app)).await.refused(429, "OTP_RATE_LIMIT");
        through("192.0.2.9").await.ok();
    }
}

#[tokio::test]
async fn without_the_key_the_header_is_ignored_and_the_key_grants_nothing_else() {
    let app = behind("CloudFront-Viewer-Address").await;
    let key = &app.variables["OTP_PROXY_KEY"];
    let forged = |n: u8| someone(&app).header("cloudfront-viewer-address", &format!("198.51.100.{n}:1"));
    forged(1).await.ok();
    forged(2).await.refused(429, "OTP_RATE_LIMIT");
    forged(3).header("x-proxy-key", "wrong").await.refused(429, "OTP_RATE_LIMIT");
    forged(4).header("x-proxy-key", &app.variables["OTP_API_KEY"]).await.refused(429, "OTP_RATE_LIMIT");
    let vouching = someone(&app).header("x-proxy-key", key).header("x-api-key", key);
    vouching.header("x-client-ip", "192.0.2.1").await.refused(429, "OTP_RATE_LIMIT");
    for path in [format!("/api/v1/users/{}", uuid::Uuid::nil()), "/admin/audit".to_owned()] {
        app.call("GET", &path)
            .header("x-proxy-key", key)
            .bearer(key)
            .await
            .refused(401, "AUTH_INVALID_TOKEN");
    }
}

#[tokio::test]
async fn a_header_that_a_caller_can_add_to_is_refused() {
    for name in ["X-Forwarded-For", "not a header", ""] {
        let refusal = Setup::new(&format!("proxy.client_ip_header = \"{name}\"")).refusal().await;
        assert!(refusal.contains("proxy.client_ip_header"), "{refusal}");
    }
}
