#![allow(dead_code, unused_imports)]
mod base;
mod capture;
mod command;
mod device;
mod link;
mod protocol;
