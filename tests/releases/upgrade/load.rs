//! Users who keep coming while nodes restart. A request may fail only if it needed a node that was down.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::json;

use crate::harness::{Client, Cluster, Http, PASSWORD, Reply, Request, eventually};

const USERNAME: &str = "visitor";
const MIN_PAUSE: Duration = Duration::from_millis(50);
/// A password costs as much as many visits, so most visits come with a cookie.
const VISITS_PER_SIGN_IN: u32 = 10;

pub struct Load<'a> {
    cluster: &'a Cluster,
    client: Client,
    browser: Http,
    /// In mode `off`, only the node that made a code redeems it.
    are_codes_local: bool,
    /// How often each node has gone down or come back, so it is odd while the node is down.
    outages: [Cell<u32>; 3],
    /// The whole visits that began on each node.
    visits: [Cell<u32>; 3],
    requests: Cell<u32>,
    excused: Cell<u32>,
    is_stopped: Cell<bool>,
}

impl<'a> Load<'a> {
    pub async fn prepare(cluster: &'a Cluster, admin: &Http, mode: &str) -> Self {
        admin.create_user(USERNAME, &[]).await;
        let client = admin.create_client(json!({})).await;
        let browser = cluster[0].sign_in(USERNAME).await;
        cluster.converged().await;
        Self {
            cluster,
            client,
            browser,
            are_codes_local: mode == "off",
            outages: Default::default(),
            visits: Default::default(),
            requests: Cell::default(),
            excused: Cell::default(),
            is_stopped: Cell::default(),
        }
    }

    pub async fn run(&self) {
        join_all((0..self.cluster.len()).map(|home| self.keep_visiting(home))).await;
    }

    pub fn stop(&self) {
        self.is_stopped.set(true);
    }

    /// Call it before a node stops, and again once it is ready.
    pub fn toggle_outage(&self, node: usize) {
        self.outages[node].update(|count| count + 1);
    }

    /// Waits until each node that is up has served a few more visits.
    pub async fn wait_for_visits(&self) {
        let before = self.visits.each_ref().map(Cell::get);
        let is_served =
            |node: usize| self.is_down(node) || self.visits[node].get() >= before[node] + 3;
        eventually("users have come by", async || (0..3).all(is_served)).await;
    }

    pub fn summary(&self) -> String {
        let (all, excused) = (self.requests.get(), self.excused.get());
        format!("{all} requests, of which {excused} failed on a node that was down")
    }

    async fn keep_visiting(&self, home: usize) {
        let tokens = (self.browser.at(&self.cluster[home]))
            .tokens(&self.client, "openid offline_access")
            .await;
        // This family lives through the whole upgrade, and is refreshed on every node in turn.
        let family = RefCell::new(tokens.field("refresh_token"));
        let mut turn = home;
        while !self.is_stopped.get() {
            turn += 1;
            let began = Instant::now();
            if !self.is_down(home)
                && !self.is_down(turn % 3)
                && self.visit(home, turn % 3, &family).await.is_some()
            {
                self.visits[home].update(|count| count + 1);
            }
            // On a slow machine this leaves the nodes time for the edits.
            tokio::time::sleep(began.elapsed().max(MIN_PAUSE)).await;
        }
    }

    /// The browser talks to `home`, and the application to `other`.
    async fn visit(&self, home: usize, other: usize, family: &RefCell<String>) -> Option<()> {
        let client = &self.client;
        let mut browser = self.browser.at(&self.cluster[home]);
        if self.visits[home].get().is_multiple_of(VISITS_PER_SIGN_IN) {
            browser = self.cluster[home].http();
            self.send(&[home], browser.sign_in(USERNAME, PASSWORD))
                .await?;
        }
        let redirect = self
            .send(&[home], browser.authorize(client, "openid"))
            .await?;
        let code = redirect.redirect_param("code").unwrap();
        let redeemer = if self.are_codes_local { home } else { other };
        let redemption = self.cluster[redeemer].http().redeem(client, &code);
        let tokens = self.send(&[home, redeemer], redemption).await?;

        let application = self.cluster[other].http();
        let userinfo = application
            .get("/userinfo")
            .bearer(&tokens.field("access_token"));
        self.send(&[other], userinfo).await?;
        self.send(&[other], application.client_credentials(client))
            .await?;
        let refresh = application.refresh(client, &family.borrow());
        family.replace(self.send(&[other], refresh).await?.field("refresh_token"));
        Some(())
    }

    /// `None` if the request failed while one of the nodes that it needed was down.
    async fn send(&self, needed: &[usize], request: Request) -> Option<Reply> {
        let outages = || Vec::from_iter(needed.iter().map(|node| self.outages[*node].get()));
        let before = outages();
        self.requests.update(|count| count + 1);
        let failure = match request.try_send().await {
            Ok(reply) if reply.status < 400 => return Some(reply),
            // An outage explains a missing answer, but never a refusal.
            Ok(reply) => format!("{:?}", reply.expect(503)),
            Err(error) => format!("{error:?}"),
        };
        let was_down = outages() != before || needed.iter().any(|node| self.is_down(*node));
        assert!(was_down, "the nodes {needed:?} were up: {failure}");
        self.excused.update(|count| count + 1);
        None
    }

    fn is_down(&self, node: usize) -> bool {
        self.outages[node].get() % 2 == 1
    }
}
