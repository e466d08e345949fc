//! 100,000 local users in 10,000 groups, made through the admin API.

use std::ops::Range;

use serde_json::{Value, json};

use crate::harness::{Node, PASSWORD};
use crate::load::Server;
use crate::provider::{JSON, cookie_header, server_of};

pub const USERS: usize = 100_000;
/// Every second user is in it.
pub const LARGE_GROUP: &str = "staff";
const SMALL_GROUPS: usize = 9_999;
const SMALL_GROUPS_PER_USER: usize = 3;
const BATCH: usize = 10_000;

/// The admin API of one node.
pub struct Admin {
    server: Server,
    headers: String,
}

pub fn username(user: usize) -> String {
    format!("user{user}")
}

/// The same in every run. The first of the small groups goes round, so that each gets members.
pub fn groups(user: usize) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(user as u64);
    let others = std::iter::repeat_with(|| random.usize(..SMALL_GROUPS));
    let small = std::iter::once(user % SMALL_GROUPS).chain(others);
    let small = (small.take(SMALL_GROUPS_PER_USER)).map(|group| format!("team-{group}"));
    let large = user.is_multiple_of(2).then(|| LARGE_GROUP.to_owned());
    small.chain(large).collect()
}

impl Admin {
    pub async fn of(node: &Node) -> Self {
        Self {
            server: server_of(node),
            headers: cookie_header(&node.admin().await) + JSON,
        }
    }

    /// A password costs a hash, so only those who will sign in get one.
    pub async fn add_users(&self, users: Range<usize>, has_password: impl Fn(usize) -> bool) {
        let fields = |user| {
            let mut fields = json!({
                "username": username(user),
                "name": format!("User {user} Example"),
                "email": format!("{}@example.test", username(user)),
                "groups": groups(user),
            });
            if has_password(user) {
                fields["password"] = PASSWORD.into();
            }
            fields
        };
        self.post_users(users, fields, "201").await;
    }

    /// Makes the node look each user up, which fills its caches. A name that is taken does that
    /// without a sign-in, and changes nothing.
    pub async fn look_up_users(&self, users: Range<usize>) {
        let fields = |user| json!({ "username": username(user) });
        self.post_users(users, fields, "409").await;
    }

    /// Returns how many nodes hold the change.
    pub async fn edit(&self, user: usize, fields: Value) -> usize {
        let route = format!("/api/admin/users/{}", username(user));
        let request = (self.server).request("PUT", &route, &self.headers, &fields.to_string());
        let reply = self.server.connect().await.send(request.as_bytes()).await;
        let replicas = reply.expect("200").header("x-kith-replicas");
        replicas.unwrap().parse().unwrap()
    }

    async fn post_users(&self, users: Range<usize>, fields: impl Fn(usize) -> Value, status: &str) {
        let request = |user: &usize| {
            let body = fields(*user).to_string();
            (self.server).request("POST", "/api/admin/users", &self.headers, &body)
        };
        for batch in users.collect::<Vec<_>>().chunks(BATCH) {
            let requests: Vec<_> = batch.iter().map(request).collect();
            for reply in self.server.run(&requests).await.0 {
                reply.expect(status);
            }
        }
    }
}
