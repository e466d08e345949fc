//! `kith check`: tries each thing that the configuration names, and changes nothing.

use std::path::Path;
use std::time::Duration;

use futures_util::future::join_all;
use reqwest::StatusCode;
use rustix::fs::{Access, access};
use serde::Deserialize;

use super::tls::Certificates;
use super::{Error, app, say};
use crate::config::Config;
use crate::crypto::tls;
use crate::store::backup;

const PEER_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: usize = 64 << 10;

/// What was found to be right, or what is wrong.
type Finding = Result<String, Error>;

pub(super) async fn run(config: &Config) -> Result<(), Error> {
    let mut problems = 0;
    let mut report = |finding: Finding| match finding {
        Ok(fact) => say(format!("ok       {fact}")),
        Err(problem) => {
            problems += 1;
            say(format!("PROBLEM  {problem}"));
        }
    };
    report(settings(config));
    for warning in config.warnings() {
        say(format!("warning  {warning}"));
    }
    certificate(config)
        .transpose()
        .into_iter()
        .for_each(&mut report);
    report(database(&config.db.path));
    for finding in super::check_ipa::run(config).await {
        report(finding.map_err(Error::from));
    }
    match peers(config).await {
        Ok(findings) => findings.into_iter().for_each(&mut report),
        Err(problem) => report(Err(problem)),
    }
    match problems {
        0 => Ok(()),
        1 => Err("the check found 1 problem".into()),
        _ => Err(format!("the check found {problems} problems").into()),
    }
}

fn settings(config: &Config) -> Finding {
    app::check_clients(config)?;
    app::site(config)?;
    let source =
        (config.file.as_ref()).map_or("the defaults".into(), |file| file.display().to_string());
    Ok(format!(
        "{source}: the issuer {} on {}",
        config.server.issuer, config.server.listen
    ))
}

fn certificate(config: &Config) -> Result<Option<String>, Error> {
    let Some(certificates) = Certificates::load(config)? else {
        return Ok(None);
    };
    match jiff::Timestamp::from_second(certificates.expires_at_secs()) {
        Ok(expiry) if expiry < jiff::Timestamp::now() => {
            Err(format!("the TLS certificate expired at {expiry}").into())
        }
        Ok(expiry) => Ok(Some(format!(
            "the TLS certificate matches its key, and is good until {expiry}"
        ))),
        Err(_) => Ok(Some("the TLS certificate matches its key".into())),
    }
}

fn database(path: &Path) -> Finding {
    let nearest = path
        .ancestors()
        .find(|place| place.exists())
        .unwrap_or(Path::new("."));
    access(nearest, Access::WRITE_OK).map_err(|cause| {
        format!(
            "this user cannot write to {}, as the database needs: {cause}",
            nearest.display()
        )
    })?;
    if nearest != path {
        return Ok(format!(
            "the database {} will be made at the first start",
            path.display()
        ));
    }
    backup::verify(path)?;
    Ok(format!("the database {} is sound", path.display()))
}

async fn peers(config: &Config) -> Result<Vec<Finding>, Error> {
    let client = tls::http_client(app::peer_roots(config)?.as_deref().map(Vec::as_slice))?
        .no_proxy()
        .timeout(PEER_TIMEOUT)
        .build()?;
    let mut findings = join_all(config.gossip.peers.iter().map(|url| peer(&client, url))).await;
    if let Some(url) = &config.gossip.discover {
        findings.push(discovery(url).await);
    }
    Ok(findings)
}

async fn peer(client: &reqwest::Client, url: &str) -> Finding {
    #[derive(Deserialize)]
    struct KemInfo {
        node_id: String,
    }

    let unreachable = |error| format!("cannot reach the peer {url}: {}", root_cause(&error));
    let mut response = client
        .get(format!("{url}/api/gossip/kem-info"))
        .send()
        .await
        .map_err(unreachable)?;
    let advice = match response.status() {
        StatusCode::OK => {
            let mut body = Vec::new();
            while body.len() < MAX_ANSWER_BYTES
                && let Some(chunk) = response.chunk().await.map_err(unreachable)?
            {
                body.extend_from_slice(&chunk);
            }
            match serde_json::from_slice::<KemInfo>(&body) {
                Ok(info) => return Ok(format!("the peer {url} is the node {:?}", info.node_id)),
                Err(_) => "but not as Kith does",
            }
        }
        StatusCode::FORBIDDEN => "so this host is not in its allowed_ips, or its proxy's",
        StatusCode::NOT_FOUND => "so check that the URL ends in the issuer's path",
        _ => "where Kith would answer 200",
    };
    Err(format!("the peer {url} answers {}, {advice}", response.status()).into())
}

async fn discovery(url: &str) -> Finding {
    let name = url::Url::parse(url)?;
    let lookup = tokio::task::spawn_blocking(move || name.socket_addrs(|| None));
    let addresses = (tokio::time::timeout(PEER_TIMEOUT, lookup).await)
        .map_err(|_| format!("the name server does not answer for {url}"))??
        .map_err(|cause| format!("cannot resolve {url}: {cause}"))?;
    Ok(format!("{url} resolves to {addresses:?}"))
}

/// An HTTP client's own message says only that the request failed.
fn root_cause(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| {
        cause.source()
    });
    causes.last().map(ToString::to_string).unwrap_or_default()
}
