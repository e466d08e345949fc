//! Checks the node's own certificate as its callers will: its dates, its names and its chain.

use der::Decode;
use jiff::Timestamp;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, RootCertStore};
use x509_cert::Certificate;
use x509_cert::ext::pkix::{SubjectAltName, name::GeneralName};
use x509_cert::time::Time;

use super::finding::Finding::{self, Good, Problem, Warning};
use super::{Error, app};
use crate::config::{Config, read_pem};
use crate::crypto::tls;

/// One certificate of the file.
struct Link {
    der: CertificateDer<'static>,
    parsed: Certificate,
}

/// Logs the faults that `kith check` would report. The node still serves, because its callers may
/// accept the certificate anyway.
pub(super) fn log_faults(config: &Config) {
    for finding in run(config) {
        if let Warning(fault) | Problem(fault) = finding {
            tracing::warn!("{fault}");
        }
    }
}

/// Checks the certificate. There are no findings if the node does not serve TLS.
pub(super) fn run(config: &Config) -> Vec<Finding> {
    examine(config).unwrap_or_else(|cause| {
        let text = format!("cannot examine the TLS certificate: {cause}");
        vec![Warning(text)]
    })
}

fn examine(config: &Config) -> Result<Vec<Finding>, Error> {
    let Some(file) = config.tls.as_ref().and_then(|tls| tls.cert_file.as_ref()) else {
        return Ok(Vec::new());
    };
    let chain = links(&read_pem(file)?)?;
    let (leaf, issuers) = chain.split_first().ok_or("the file is empty")?;
    let mut findings = vec![names(leaf, config)];
    if let Some(fault) = leaf.date_fault() {
        findings.push(Problem(format!("the TLS certificate {fault}")));
    } else {
        let expiry = timestamp(leaf.parsed.tbs_certificate().validity().not_after);
        findings.push(Good(format!(
            "the TLS certificate matches its key, and is good until {expiry}"
        )));
        findings.push(match order(&chain) {
            Some(problem) => problem,
            None => trust(leaf, issuers, config)?,
        });
    }
    Ok(findings)
}

/// Checks the certificate's names. Browsers connect by the issuer's name, unless a proxy or load
/// balancer terminates TLS and connects to the node by the node's own name.
fn names(leaf: &Link, config: &Config) -> Finding {
    let issuer = config.server.issuer.host();
    if leaf.is_valid_for(issuer) {
        return Good(format!("the TLS certificate is valid for {issuer}"));
    }
    let listed = leaf.dns_names();
    let own_url = url::Url::parse(&config.own_url()).ok();
    let system = rustix::system::uname();
    let own_name = (config.server.node_id.as_deref().into_iter())
        .chain(own_url.as_ref().and_then(url::Url::host_str))
        .chain(system.nodename().to_str().ok())
        .chain((listed.iter().map(String::as_str)).filter(|name| config.is_own_name(name)))
        .find(|name| leaf.is_valid_for(name));
    let mismatch = match listed.as_slice() {
        [] => format!("the TLS certificate has no subjectAltName for the issuer's host {issuer}"),
        names => format!(
            "the TLS certificate is for {}, and not for the issuer's host {issuer}",
            names.join(", ")
        ),
    };
    match own_name {
        Some(name) if config.is_behind_proxy() => Good(format!(
            "the TLS certificate is valid for {name}, and the proxy answers for {issuer}"
        )),
        None if !config.is_behind_proxy() => Problem(format!(
            "{mismatch} or this node's own name; get one for {issuer}, or correct `issuer` under \
             [server]"
        )),
        _ => Warning(format!(
            "{mismatch}; that works only behind a proxy or balancer that ends TLS for {issuer}, \
             and dials this node by a name in the certificate"
        )),
    }
}

fn order(chain: &[Link]) -> Option<Finding> {
    let is_misplaced = |(link, next): &(&Link, &Link)| {
        !link.is_root()
            && !link.is_issued_by(next)
            && chain.iter().any(|other| link.is_issued_by(other))
    };
    let (link, _) = chain.iter().zip(chain.iter().skip(1)).find(is_misplaced)?;
    Some(Problem(format!(
        "the TLS certificates are in the wrong order: in `cert_file`, that of {:?} must be \
         followed by that of its issuer, {:?}",
        link.subject(),
        link.issuer()
    )))
}

fn trust(leaf: &Link, issuers: &[Link], config: &Config) -> Result<Finding, Error> {
    let sent: Vec<_> = issuers.iter().map(|link| link.der.clone()).collect();
    let verify = |roots: &RootCertStore| tls::verify_chain(&leaf.der, &sent, roots);
    let ca_pem = app::peer_roots(config)?;
    let ca_pem = ca_pem.as_deref().map(Vec::as_slice);
    let top = issuers.iter().fold(
        leaf,
        |top, next| {
            if top.is_issued_by(next) { next } else { top }
        },
    );
    let authority = top.issuer();
    let incomplete = format!(
        "an intermediate certificate is missing: append that of {authority:?} to `cert_file`"
    );
    let Err(refusal) = verify(&tls::roots(ca_pem)?) else {
        // Peers trust an intermediate certificate in `ca_file` as if it were a root, but browsers
        // do not, so the chain may still be incomplete for them.
        let known = ca_pem.and_then(|pem| links(pem).ok()).unwrap_or_default();
        let mut signers = known
            .iter()
            .filter(|link| top.is_issued_by(link))
            .peekable();
        let leans_on_ca_file = signers.peek().is_some()
            && !signers.any(Link::is_root)
            && verify(&tls::roots(None)?).is_err();
        return Ok(if leans_on_ca_file {
            Warning(format!("for callers that lack `ca_file`, {incomplete}"))
        } else {
            Good("the TLS certificate's chain leads to a trusted authority".into())
        });
    };
    let outdated = (issuers.iter()).find_map(|link| Some((link.subject(), link.date_fault()?)));
    if let Some((name, fault)) = outdated {
        return Ok(Problem(format!("the certificate of {name:?} {fault}")));
    }
    // With one certificate, a missing intermediate and an unknown private root look the same.
    let has_chain = !std::ptr::eq(top, leaf);
    let is_unknown = refusal == CertificateError::UnknownIssuer.into();
    Ok(
        if is_unknown && (top.is_root() || (has_chain && ca_pem.is_none())) {
            Warning(format!(
                "this host does not trust {authority:?}, from which the TLS certificate comes. If \
             that is your own authority, give its certificate to every caller, and name it in \
             `ca_file` under [tls]. If it is an intermediate authority, the file lacks its \
             certificate: add that at the end"
            ))
        } else if is_unknown {
            Problem(format!(
                "{incomplete}. If that is your own root authority, name its certificate in `ca_file` \
             under [tls] instead"
            ))
        } else if leaf.is_root() {
            Warning(format!(
                "the TLS certificate is self-signed in a way that kithctl and peers refuse \
             ({refusal}); give `openssl req` the option `-addext basicConstraints=CA:FALSE`"
            ))
        } else {
            Problem(format!(
                "callers will refuse the TLS certificate: {refusal}"
            ))
        },
    )
}

fn links(pem: &[u8]) -> Result<Vec<Link>, Error> {
    let link = |der: CertificateDer<'static>| {
        let parsed = Certificate::from_der(&der)?;
        Ok(Link { der, parsed })
    };
    tls::certificates(pem)?.into_iter().map(link).collect()
}

impl Link {
    fn subject(&self) -> String {
        self.parsed.tbs_certificate().subject().to_string()
    }

    fn issuer(&self) -> String {
        self.parsed.tbs_certificate().issuer().to_string()
    }

    /// Compares names only and checks no signature, which is enough to put a chain in order.
    fn is_issued_by(&self, other: &Self) -> bool {
        self.issuer() == other.subject()
    }

    fn is_root(&self) -> bool {
        self.is_issued_by(self)
    }

    fn is_valid_for(&self, host: &str) -> bool {
        let name = ServerName::try_from(host.trim_matches(['[', ']'])).ok();
        let certificate = ParsedCertificate::try_from(&self.der).ok();
        certificate.zip(name).is_some_and(|(certificate, name)| {
            rustls::client::verify_server_name(&certificate, &name).is_ok()
        })
    }

    fn dns_names(&self) -> Vec<String> {
        let extension = (self.parsed.tbs_certificate()).get_extension::<SubjectAltName>();
        let names = extension.ok().flatten().map(|(_, names)| names.0);
        let dns_name = |name| match name {
            GeneralName::DnsName(name) => Some(name.as_str().escape_debug().to_string()),
            _ => None,
        };
        names.into_iter().flatten().filter_map(dns_name).collect()
    }

    fn date_fault(&self) -> Option<String> {
        let validity = self.parsed.tbs_certificate().validity();
        let (start, end) = (
            timestamp(validity.not_before),
            timestamp(validity.not_after),
        );
        let now = Timestamp::now();
        if end < now {
            Some(format!("expired at {end}; renew it"))
        } else {
            (now < start).then(|| format!("is not valid until {start}; check this host's clock"))
        }
    }
}

fn timestamp(time: Time) -> Timestamp {
    Timestamp::try_from(time.to_system_time()).unwrap_or(Timestamp::MAX)
}
