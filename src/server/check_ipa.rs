//! The part of `kith check` for Kerberos and FreeIPA. Each fault is reported with the command that
//! fixes it.

use crate::{
    config::{Config, Gssapi},
    directory,
    kerberos::{Kerberos, Settings},
};

/// A description of what works, or of what is wrong and how to fix it.
type Finding = Result<String, String>;

pub(super) async fn run(config: &Config) -> Vec<Finding> {
    let Some(gssapi) = &config.gssapi else {
        return Vec::new();
    };
    let node = config.server.node_id.as_deref().unwrap_or_default();
    let kerberos = match Kerberos::new(settings(gssapi)) {
        Ok(kerberos) => kerberos,
        Err(error) => return vec![Err(error.to_string())],
    };
    let own = match kerberos.own_principal().await {
        Ok(own) => own,
        Err(error) => {
            let remedy = if error.to_string().contains("KDC") {
                "See on a replica whether the KDC runs: ipactl status".into()
            } else {
                let named = gssapi.initiator_principal.as_deref();
                let named = named.and_then(|name| name.strip_prefix("HTTP/")?.split('@').next());
                fetch_key(gssapi, named.unwrap_or(node))
            };
            return vec![Err(format!("Kerberos: {error}. {remedy}"))];
        }
    };
    let mut findings = vec![Ok(format!("Kerberos: got a ticket as {own}"))];

    let own_host = own.http_host(kerberos.realm());
    if config.gossip.ipa_topology && own_host != Some(node) {
        findings.push(Err(format!(
            "Kerberos: {own} cannot enrol the node {node:?}, as a ticket enrols only the host that \
             it names. Set [server] node_id to the host's full name, and [gssapi] \
             initiator_principal to HTTP/ and that name"
        )));
    }
    // Browsers ask for a ticket by the name in the URL, and peers by the node's own.
    let public = config
        .server
        .issuer
        .as_url()
        .domain()
        .filter(|host| *host != "localhost");
    for host in own_host
        .into_iter()
        .chain(public.filter(|host| Some(*host) != own_host))
    {
        findings.push(match kerberos.check_acceptor(host).await {
            Ok(()) => Ok(format!("Kerberos: tickets for HTTP/{host} are accepted")),
            Err(error) => Err(format!("Kerberos: {error}. {}", fetch_key(gssapi, host))),
        });
    }

    if let Some(ipa) = &config.ipa {
        match directory::check_ipa(ipa, kerberos, config.gossip.ipa_topology).await {
            Ok(more) => findings.extend(more),
            Err(error) => findings.push(Err(error.to_string())),
        }
    }
    findings
}

pub(super) fn settings(gssapi: &Gssapi) -> Settings {
    Settings {
        keytab: gssapi.keytab.clone(),
        initiator_principal: gssapi.initiator_principal.clone(),
        gssproxy: gssapi.gssproxy,
    }
}

fn fetch_key(gssapi: &Gssapi, host: &str) -> String {
    let (keytab, note) = match &gssapi.keytab {
        Some(path) if !gssapi.gssproxy => (path.display().to_string(), ""),
        _ if gssapi.gssproxy => (
            "KEYTAB".into(),
            " gssproxy serves only the user named by `euid` in its file.",
        ),
        _ => ("/etc/krb5.keytab".into(), ""),
    };
    format!(
        "To fetch the key: ipa-getkeytab -p HTTP/{host} -k {keytab} (with -r if anything else uses \
         it, or that loses its key).{note}"
    )
}
