//! A disk of the test's own, which can be made full: a tmpfs that shrinks to what it holds.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::sns_mock::eventually;

/// Only a ceiling: a tmpfs takes memory as it is written.
const ROOMY: &str = "size=4g";

pub struct Disk(PathBuf);

fn mount(arguments: &[&str], folder: &Path) -> bool {
    Command::new("mount").args(arguments).arg(folder).output().is_ok_and(|output| output.status.success())
}

impl Disk {
    /// `None` where this user may not mount one.
    pub fn mount(folder: &Path) -> Option<Self> {
        std::fs::create_dir(folder).unwrap();
        mount(&["-t", "tmpfs", "-o", &format!("{ROOMY},mode=700"), "tmpfs"], folder).then(|| Self(folder.to_owned()))
    }

    pub fn fill(&self) {
        // It is refused if anything is written between the measuring and the shrinking.
        eventually("the disk is full", || {
            let blocks = rustix::fs::statvfs(&self.0).unwrap();
            let used = (blocks.f_blocks - blocks.f_bfree) * blocks.f_frsize;
            mount(&["-o", &format!("remount,size={used}")], &self.0)
        });
    }

    pub fn make_room(&self) {
        assert!(mount(&["-o", &format!("remount,{ROOMY}")], &self.0));
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}
