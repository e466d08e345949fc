//! Passwords and JSON as Windows saves them, and what is said about input that cannot be read.

use serde_json::json;

use super::shared;
use crate::harness::*;

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

fn as_saved_on_windows(line: &str) -> [Vec<u8>; 3] {
    let text = format!("\u{feff}{line}\r\n");
    [
        utf16(&text, u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
        text.into(),
    ]
}

async fn piped(node: &Node, input: &[u8], args: &[&str]) -> Output {
    let home = scratch();
    std::fs::write(home.path().join("input"), input).unwrap();
    let mut kithctl = command(KITHCTL);
    kithctl
        .args(args)
        .env("HOME", home.path())
        .env("KITH_URL", node.url(""))
        .env("KITH_ADMIN_PASSWORD", PASSWORD)
        .stdin(std::fs::File::open(home.path().join("input")).unwrap());
    run(kithctl).await
}

#[tokio::test]
async fn a_byte_order_mark_is_no_part_of_a_piped_password() {
    // In UTF-16, one byte of the second letter is a line feed.
    const TYPED: &str = "p\u{10a}ssword from a file";
    let (node, _) = shared().await;
    for input in as_saved_on_windows(TYPED).into_iter().rev() {
        let name = unique("piped");
        let create = ["users", "create", &name];
        piped(node, &input, &create).await.success();
        node.http().sign_in(&name, TYPED).await.expect(200);
    }
}

#[tokio::test]
async fn a_piped_password_that_cannot_be_read_is_refused() {
    let (node, _) = shared().await;
    for (input, cause) in [
        (utf16("no byte-order mark", u16::to_le_bytes), "as UTF-8"),
        (b"caf\xe9 in Latin-1\n".to_vec(), "as UTF-8"),
        (vec![b'x'; 5000], "longer than"),
    ] {
        let create = ["users", "create", &unique("piped")];
        let refusal = piped(node, &input, &create).await.failure();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[tokio::test]
async fn json_is_read_however_windows_saved_it() {
    let (node, admin) = shared().await;
    for input in as_saved_on_windows(r#"{"client_name": "Café"}"#) {
        let shown = piped(node, &input, &["clients", "create", "--file", "-"]).await;
        assert!(shown.success().contains("Café"));
        let created = admin.post("/api/admin/clients").body(input).await;
        assert_eq!(created.expect(201).field("client_name"), "Café");
    }
}

#[tokio::test]
async fn a_request_that_cannot_be_read_is_told_the_field_and_never_its_value() {
    let (_, admin) = shared().await;
    let sign_in = |body| admin.post("/api/auth/login").json(body);
    let user = |body| admin.post("/api/admin/users").json(body);
    for (request, expected) in [
        (
            sign_in(json!({ "username": "admin", "password": 73914682 })),
            "`password` must be a string",
        ),
        (sign_in(json!({ "username": "x" })), "`password` is missing"),
        (sign_in(json!("73914682")), "must be a JSON object"),
        (
            user(json!({ "groups": "staff" })),
            "`groups` must be a list",
        ),
        (user(json!({ "disabled": "no" })), "must be true or false"),
        (user(json!({ "grups": [] })), "`grups` is not known"),
        (
            admin
                .post("/api/admin/users")
                .body("\n{\"password\": \"73914682\" x}"),
            "not valid JSON at line 2",
        ),
        (
            admin
                .post("/api/auth/login")
                .form([("password", "73914682")]),
            "Content-Type: application/json",
        ),
        (
            admin.get("/api/admin/users?limit=ten"),
            "`limit` must be a whole number",
        ),
        (
            admin.delete("/api/admin/nodes/x?force=yes"),
            "`force` must be true or false",
        ),
        (admin.get("/api/admin/users/%FF"), "The address is not"),
        (admin.get("/ui/admin/users/%FF"), "The address is not"),
        (
            admin.post("/ui/admin/new-user").json(json!({})),
            "as a form",
        ),
        (admin.post("/ui/login").json(json!({})), "as a form"),
        (
            admin.get("/ui/login?return_to=/a&return_to=/b"),
            "`return_to` is given twice",
        ),
    ] {
        let reply = request.await;
        let text = reply.text();
        assert!((400..500).contains(&reply.status), "{reply:?}");
        assert!(text.contains(expected), "no {expected:?} in {text}");
        for unwanted in ["73914682", "deserialize", "invalid type", "Failed to"] {
            assert!(!text.contains(unwanted), "{text}");
        }
    }
}
