//! nginx, Traefik or Caddy, running a recipe on loopback and calling nobody else.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::wire;
use crate::harness::{Port, Process, command, eventually};
use crate::relying_parties::deployment::{nginx, recipe, wait_for_port};

#[derive(Clone, Copy, Debug)]
pub enum Proxy {
    Nginx,
    Traefik,
    Caddy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Recipe {
    Manual,
    FirstRelease,
}

impl Proxy {
    /// The recipe for the site `http://localhost:SITE`.
    pub fn settings(self, from: Recipe, kith: &str, site: &Port, application: &Port) -> String {
        let (language, first_release) = match self {
            Self::Nginx => ("nginx", include_str!("first_release/nginx.conf")),
            Self::Traefik => ("yaml", include_str!("first_release/traefik.yml")),
            Self::Caddy => ("caddyfile", include_str!("first_release/Caddyfile")),
        };
        let settings = match from {
            Recipe::Manual => recipe(language, kith),
            Recipe::FirstRelease => first_release.replace("https://idp.example.com", kith),
        };
        let origin = format!("http://localhost:{site}");
        settings
            .replace("https://wiki.example.com", &origin)
            .replace("wiki.example.com {", &format!("{origin} {{"))
            .replace("wiki.example.com", "localhost")
            .replace("127.0.0.1:3000", &format!("127.0.0.1:{application}"))
    }

    pub async fn start(self, dir: &Path, settings: &str, port: &Port) -> Process {
        let mut program = match self {
            Self::Nginx => {
                let server = format!("server {{ listen 127.0.0.1:{port}; {settings} }}");
                return nginx(dir, &server, port).await;
            }
            Self::Traefik => traefik(dir, settings, port),
            Self::Caddy => caddy(dir, settings),
        };
        program.current_dir(dir).env("HOME", dir);
        let process = Process::spawn(program, &dir.join("proxy.log"));
        wait_for_port(&process, port).await;
        // Traefik listens before it has read its routes.
        let host = format!("Host: localhost:{port}");
        eventually("the proxy knows the site", async || {
            wire::get(port.number(), "/", &[&host]).status != 404
        })
        .await;
        process
    }
}

fn traefik(dir: &Path, settings: &str, port: &Port) -> Command {
    std::fs::write(dir.join("site.yml"), settings).unwrap();
    let mut traefik = command(installed("traefik"));
    traefik.args([
        "--global.checkNewVersion=false",
        "--global.sendAnonymousUsage=false",
        "--log.level=WARN",
        "--providers.file.filename=site.yml",
        "--providers.file.watch=false",
        &format!("--entryPoints.web.address=127.0.0.1:{port}"),
    ]);
    traefik
}

fn caddy(dir: &Path, settings: &str) -> Command {
    let options = "{\nadmin off\nauto_https off\npersist_config off\ndefault_bind 127.0.0.1\n}";
    std::fs::write(dir.join("Caddyfile"), format!("{options}\n{settings}")).unwrap();
    let mut caddy = command(installed("caddy"));
    caddy.args(["run", "--config", "Caddyfile"]);
    caddy
}

/// Where `prepare.sh` puts the program.
fn installed(program: &str) -> PathBuf {
    let cache = std::env::var_os("XDG_CACHE_HOME").filter(|path| !path.is_empty());
    let cache = cache.map_or_else(|| std::env::home_dir().unwrap().join(".cache"), Into::into);
    cache.join("kith/proxies/bin").join(program)
}
