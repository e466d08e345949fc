//! The manual's forward-auth recipes, and those of the first release, in the real proxies.

mod paths;
mod proxy;
mod recipes;
mod tomcat;
mod wire;
