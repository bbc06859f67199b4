//! Where drivers differ from what nl80211 promises. All of this is read from their sources.

use std::fs;

/// A driver, by its name in the kernel.
#[derive(Clone, Debug, Default, derive_more::Display)]
pub struct Driver(pub(crate) String);

impl Driver {
    /// The driver of an interface. Its name is empty if the kernel gives none.
    pub fn of(interface: &str) -> Self {
        let path =
            fs::read_link(format!("/sys/class/net/{interface}/device/driver")).unwrap_or_default();
        Self(path.file_name().unwrap_or_default().to_string_lossy().into())
    }

    fn is_any_of(&self, families: &[&str]) -> bool {
        families.iter().any(|family| self.0.starts_with(family))
    }

    /// Whether its count of failed frames says nothing of a link. MediaTek's count each retry too, in a way
    /// that differs between kernels, and rtw88 reports nearly every frame as acknowledged.
    pub fn miscounts_failures(&self) -> bool {
        self.is_any_of(&["mt7915", "mt798x", "mt7996", "rtw_", "rtw88"])
    }

    /// Whether its firmware runs the ad hoc cell, and may leave or change it without a word to the kernel.
    pub fn hides_its_cell(&self) -> bool {
        self.is_any_of(&["brcmfmac"])
    }

    /// Whether its firmware can choose the rate of broadcasts by itself, though it takes `multicast_rate`.
    pub fn may_ignore_multicast_rate(&self) -> bool {
        self.is_any_of(&["brcmfmac", "ath9k_htc", "iwlwifi", "rtw_", "rtw88"])
    }
}
