//! Just enough of a browser to submit the first form of a page and follow Kith's own redirects.

use crate::harness::{Http, PASSWORD, Reply, Request};

/// The action of the page's first form, and its hidden fields.
#[track_caller]
pub fn form_in(page: &Reply) -> (String, Vec<(String, String)>) {
    let html = page.text();
    assert!(html.contains("<form"), "no form in {page:?}");
    let form = html
        .split("<form")
        .nth(1)
        .unwrap()
        .split("</form>")
        .next()
        .unwrap();
    let hidden = form.split("<input type=\"hidden\"").skip(1);
    let fields = hidden.map(|tag| (attribute(tag, "name"), attribute(tag, "value")));
    (attribute(form, "action"), fields.collect())
}

#[track_caller]
pub fn submit(browser: &Http, page: &Reply, entered: &[(&str, &str)]) -> Request {
    let (action, mut fields) = form_in(page);
    fields.extend(
        entered
            .iter()
            .map(|(name, value)| ((*name).into(), (*value).into())),
    );
    browser.post(&action).form(fields)
}

/// Fills in the sign-in page, and gives what comes after it.
pub async fn sign_in(browser: &Http, page: &Reply, username: &str) -> Reply {
    let entered = [("username", username), ("password", PASSWORD)];
    follow(browser, submit(browser, page, &entered).await).await
}

/// Stops at a page, or at a redirect to another site.
pub async fn follow(browser: &Http, mut reply: Reply) -> Reply {
    while let Some(route) = reply.header("location").filter(|to| to.starts_with('/')) {
        reply = browser.get(route).await;
    }
    reply
}

pub fn is_sign_in_page(reply: &Reply) -> bool {
    reply.status == 200 && reply.text().contains("type=\"password\"")
}

fn attribute(tag: &str, name: &str) -> String {
    let value = tag
        .split(&format!(" {name}=\""))
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    let entities = [
        ("&quot;", "\""),
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&amp;", "&"),
    ];
    entities
        .iter()
        .fold(value.to_owned(), |text, (from, to)| text.replace(from, to))
}
