//! Debian's Tomcat, with one page that says which path it was asked for, and for which groups.

use std::fs;
use std::path::Path;

use crate::harness::{Port, Process, command};
use crate::relying_parties::deployment::wait_for_port;

const HOME: &str = "/usr/share/tomcat10";

const PAGE: &str = r#"<%@ page session="false" contentType="text/plain; charset=UTF-8"
%><%= request.getHeader("X-User-Groups") %> <%= request.getPathInfo() %>"#;

const WEB_XML: &str = r#"<web-app xmlns="https://jakarta.ee/xml/ns/jakartaee" version="6.0" metadata-complete="true">
  <servlet>
    <servlet-name>jsp</servlet-name>
    <servlet-class>org.apache.jasper.servlet.JspServlet</servlet-class>
  </servlet>
  <servlet><servlet-name>page</servlet-name><jsp-file>/page.jsp</jsp-file></servlet>
  <servlet-mapping><servlet-name>page</servlet-name><url-pattern>/*</url-pattern></servlet-mapping>
</web-app>"#;

/// On `usual` it has its default settings. On `lenient` it takes `%2F` and `\` for slashes.
pub async fn start(base: &Path, usual: &Port, lenient: &Port) -> Process {
    let server = format!(
        r#"<Server port="-1"><Service name="Catalina">
          <Connector address="127.0.0.1" port="{usual}"/>
          <Connector address="127.0.0.1" port="{lenient}" encodedSolidusHandling="decode"
                     allowBackslash="true" relaxedPathChars="[\]^`{{|}}"/>
          <Engine name="Catalina" defaultHost="localhost">
            <Host name="localhost" appBase="webapps" autoDeploy="false" deployOnStartup="false">
              <Context path="" docBase="ROOT"><JarScanner scanClassPath="false"/></Context>
            </Host>
          </Engine>
        </Service></Server>"#
    );
    let libraries = format!("common.loader={HOME}/lib/*.jar");
    for (name, content) in [
        ("conf/server.xml", &*server),
        ("conf/catalina.properties", &libraries),
        ("webapps/ROOT/WEB-INF/web.xml", WEB_XML),
        ("webapps/ROOT/page.jsp", PAGE),
    ] {
        let file = base.join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, content).unwrap();
    }
    let mut tomcat = command(format!("{HOME}/bin/catalina.sh"));
    tomcat.arg("run").env("CATALINA_BASE", base);
    tomcat.env("CATALINA_TMPDIR", base);
    tomcat.env("CATALINA_OPTS", "-Xmx128m -XX:TieredStopAtLevel=1");
    let tomcat = Process::spawn(tomcat, &base.join("tomcat.log"));
    wait_for_port(&tomcat, lenient).await;
    tomcat
}
