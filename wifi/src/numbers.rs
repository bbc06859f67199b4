//! Numbers from the kernel's `linux/nl80211.h`, under their names there.

pub(crate) mod command {
    pub(crate) const GET_WIPHY: u8 = 1;
    pub(crate) const SET_WIPHY: u8 = 2;
    pub(crate) const GET_INTERFACE: u8 = 5;
    pub(crate) const SET_INTERFACE: u8 = 6;
    pub(crate) const GET_STATION: u8 = 17;
    pub(crate) const REQ_SET_REG: u8 = 27;
    pub(crate) const GET_MESH_CONFIG: u8 = 28;
    pub(crate) const GET_REG: u8 = 31;
    pub(crate) const GET_SCAN: u8 = 32;
    pub(crate) const TRIGGER_SCAN: u8 = 33;
    pub(crate) const JOIN_IBSS: u8 = 43;
    pub(crate) const LEAVE_IBSS: u8 = 44;
    pub(crate) const FRAME: u8 = 59;
    pub(crate) const SET_POWER_SAVE: u8 = 61;
    pub(crate) const GET_POWER_SAVE: u8 = 62;
    pub(crate) const JOIN_MESH: u8 = 68;
    pub(crate) const LEAVE_MESH: u8 = 69;
    pub(crate) const SET_MCAST_RATE: u8 = 92;
}

pub(crate) mod attr {
    pub(crate) const IFINDEX: u16 = 3;
    pub(crate) const IFTYPE: u16 = 5;
    pub(crate) const MAC: u16 = 6;
    pub(crate) const STA_INFO: u16 = 21;
    pub(crate) const WIPHY_BANDS: u16 = 22;
    pub(crate) const MESH_ID: u16 = 24;
    pub(crate) const SUPPORTED_IFTYPES: u16 = 32;
    pub(crate) const REG_ALPHA2: u16 = 33;
    pub(crate) const MESH_CONFIG: u16 = 35;
    pub(crate) const WIPHY_FREQ: u16 = 38;
    pub(crate) const SCAN_FREQUENCIES: u16 = 44;
    pub(crate) const BSS: u16 = 47;
    pub(crate) const FRAME: u16 = 51;
    pub(crate) const SSID: u16 = 52;
    pub(crate) const FREQ_FIXED: u16 = 60;
    pub(crate) const PS_STATE: u16 = 93;
    pub(crate) const WIPHY_TX_POWER_SETTING: u16 = 97;
    pub(crate) const WIPHY_TX_POWER_LEVEL: u16 = 98;
    pub(crate) const MCAST_RATE: u16 = 107;
    pub(crate) const CHANNEL_WIDTH: u16 = 159;
    pub(crate) const CENTER_FREQ1: u16 = 160;
    pub(crate) const SPLIT_WIPHY_DUMP: u16 = 174;

    pub(crate) const STA_INFO_INACTIVE_TIME: u16 = 1;
    pub(crate) const STA_INFO_SIGNAL: u16 = 7;
    pub(crate) const STA_INFO_TX_BITRATE: u16 = 8;
    pub(crate) const STA_INFO_TX_FAILED: u16 = 12;
    pub(crate) const STA_INFO_SIGNAL_AVG: u16 = 13;
    pub(crate) const STA_INFO_EXPECTED_THROUGHPUT: u16 = 27;
    pub(crate) const RATE_INFO_BITRATE32: u16 = 5;
    pub(crate) const BSS_BSSID: u16 = 1;
    pub(crate) const BSS_FREQUENCY: u16 = 2;
    pub(crate) const BSS_CAPABILITY: u16 = 5;
    pub(crate) const BSS_INFORMATION_ELEMENTS: u16 = 6;
    pub(crate) const BSS_STATUS: u16 = 9;
    pub(crate) const BSS_SEEN_MS_AGO: u16 = 10;
    pub(crate) const MESHCONF_MAX_PEER_LINKS: u16 = 4;
    pub(crate) const MESHCONF_FORWARDING: u16 = 19;
    pub(crate) const MESHCONF_PLINK_TIMEOUT: u16 = 28;
    pub(crate) const MESHCONF_NOLEARN: u16 = 30;
    pub(crate) const BAND_FREQS: u16 = 1;
    pub(crate) const FREQUENCY_FREQ: u16 = 1;
    pub(crate) const FREQUENCY_DISABLED: u16 = 2;
    pub(crate) const FREQUENCY_NO_IR: u16 = 3;
    pub(crate) const FREQUENCY_RADAR: u16 = 5;
}
