//! Users who sign in, redeem, refresh, revoke and log out on random nodes while faults come and go.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use tokio::time::sleep;

use super::checker::{check, must_be_dead};
use super::history::{Action, Event, History, Outcome};
use super::rig::{Fault, Rig, STALL, seeded};
use crate::harness::*;

const USERS: usize = 4;
const REQUESTS_PER_PHASE: usize = 20;
/// Keeps users who fail at once from using up a fault's whole phase.
const THINK: Duration = Duration::from_millis(15);

#[tokio::test]
async fn eventual_keeps_its_promises_under_faults() {
    Run::new("eventual").await.suffer_and_judge().await;
}

#[tokio::test]
async fn forwarding_keeps_its_promises_under_faults() {
    Run::new("forwarding").await.suffer_and_judge().await;
}

#[tokio::test]
async fn strict_keeps_its_promises_under_faults() {
    Run::new("strict").await.suffer_and_judge().await;
}

struct Run {
    mode: &'static str,
    rig: Rig,
    history: History,
    rng: RefCell<Rng>,
    next_number: Cell<usize>,
    grants: RefCell<Vec<Grant>>,
    over: Cell<bool>,
}

struct Grant {
    session: usize,
    code: usize,
    refresh_token: String,
}

impl Run {
    async fn new(mode: &'static str) -> Self {
        let rig = Rig::start(3, mode, 500).await;
        for user in 0..USERS {
            rig.admin.create_user(&format!("user{user}"), &[]).await;
        }
        rig.settle().await;
        Self {
            mode,
            rig,
            history: History::new(),
            rng: seeded().into(),
            next_number: Cell::default(),
            grants: RefCell::default(),
            over: Cell::default(),
        }
    }

    async fn suffer_and_judge(&self) {
        let users = (0..USERS).map(async |user| {
            while !self.over.get() {
                self.visit(&format!("user{user}")).await;
            }
        });
        tokio::join!(join_all(users), self.faults());
        self.rig.settle().await;
        self.try_every_grant().await;
        check(self.mode, &self.history.events());
    }

    async fn faults(&self) {
        let phase = async || {
            let goal = self.history.len() + REQUESTS_PER_PHASE;
            eventually("users get answers", async || self.history.len() >= goal).await;
        };
        for fault in Fault::of_each_kind(&mut seeded()) {
            phase().await;
            self.rig.inflict(&fault);
            if fault.stalls() {
                sleep(STALL).await
            } else {
                phase().await
            }
            self.rig.mend(&fault).await;
        }
        // A history in which nothing succeeded would pass any check.
        let kinds = [
            Action::Logout,
            Action::Redeem { code: 0 },
            Action::Refresh { code: 0 },
            Action::Revoke { code: 0 },
        ];
        for kind in kinds.iter().map(std::mem::discriminant) {
            let done = |event: &Event| {
                std::mem::discriminant(&event.action) == kind && event.outcome == Outcome::Done
            };
            eventually("each kind of request has succeeded", async || {
                self.history.count(done) >= 3
            })
            .await;
        }
        self.over.set(true);
    }

    async fn visit(&self, username: &str) -> Option<()> {
        let (session, browser) = (self.number(), self.rig.nodes[0].http());
        self.send(session, Action::SignIn, &browser, |http| {
            http.sign_in(username, PASSWORD)
        })
        .await?;
        let mut grants = Vec::new();
        for _ in 0..3 {
            grants.extend(self.obtain(session, &browser).await);
        }
        for grant in &mut grants {
            self.refresh(grant).await;
            if self.one_in(2) {
                let fields = [("token", &*grant.refresh_token)];
                let revoke = |http: Http| http.post_as(&self.rig.client, "/revoke", &fields);
                self.send(
                    session,
                    Action::Revoke { code: grant.code },
                    &browser,
                    revoke,
                )
                .await;
            }
            self.refresh(grant).await;
        }
        if self.one_in(2) {
            // On a copy of the cookies, as a thief would still hold them.
            self.send(session, Action::Logout, &browser.fork(), |http| {
                http.post("/api/auth/logout")
            })
            .await;
            grants.extend(self.obtain(session, &browser).await);
            join_all(grants.iter_mut().map(|grant| self.refresh(grant))).await;
        }
        self.grants.borrow_mut().append(&mut grants);
        Some(())
    }

    /// Gets a code and redeems it, now and then twice at once.
    async fn obtain(&self, session: usize, browser: &Http) -> Vec<Grant> {
        let client = &self.rig.client;
        let authorize = |http: Http| http.authorize(client, "openid");
        let Some(reply) = self
            .send(session, Action::Authorize, browser, authorize)
            .await
        else {
            return Vec::new();
        };
        let (code, secret) = (self.number(), reply.redirect_param("code").unwrap());
        let redeem = |_| {
            self.send(session, Action::Redeem { code }, browser, |http| {
                http.redeem(client, &secret)
            })
        };
        let replies = join_all((0..=u8::from(self.one_in(4))).map(redeem)).await;
        let grant = |reply: Reply| Grant {
            session,
            code,
            refresh_token: reply.field("refresh_token"),
        };
        replies.into_iter().flatten().map(grant).collect()
    }

    async fn refresh(&self, grant: &mut Grant) {
        let refresh = |http: Http| http.refresh(&self.rig.client, &grant.refresh_token);
        let action = Action::Refresh { code: grant.code };
        if let Some(reply) = self
            .send(grant.session, action, &self.rig.admin, refresh)
            .await
        {
            grant.refresh_token = reply.field("refresh_token");
        }
    }

    /// With all faults mended, what was revoked must be dead everywhere. The checker then finds any
    /// other grant that is refused.
    async fn try_every_grant(&self) {
        let (events, rig) = (self.history.events(), &self.rig);
        for mut grant in self.grants.take() {
            if !must_be_dead(&events, grant.session, grant.code) {
                self.refresh(&mut grant).await;
                continue;
            }
            for node in rig.nodes.iter() {
                let what = format!(
                    "{} knows the grant of code {} is dead",
                    node.id(),
                    grant.code
                );
                eventually(&what, async || {
                    !rig.admin
                        .at(node)
                        .is_active(&rig.client, &grant.refresh_token)
                        .await
                })
                .await;
            }
        }
    }

    async fn send(
        &self,
        session: usize,
        action: Action,
        browser: &Http,
        request: impl FnOnce(Http) -> Request,
    ) -> Option<Reply> {
        let node = self.rng.borrow_mut().usize(..self.rig.nodes.len());
        let reply = self
            .history
            .record(
                session,
                action,
                node,
                request(browser.at(&self.rig.nodes[node])),
            )
            .await;
        if reply.is_none() {
            sleep(THINK).await;
        }
        reply
    }

    fn number(&self) -> usize {
        self.next_number.replace(self.next_number.get() + 1)
    }

    fn one_in(&self, chances: u8) -> bool {
        self.rng.borrow_mut().u8(..chances) == 0
    }
}
