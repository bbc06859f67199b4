-- A Wireshark dissector for manetd's control frames and tunnelled packets, as docs/wire-format.md
-- lays them out. Try it with: tshark -X lua_script:manet.lua -i wlan0 -Y manet

local ETHERTYPE, TUNNEL_PORT, MAGIC, VERSION, TRAILER_SIZE = 0x88b5, 7707, "MN", 1, 33

local manet = Proto("manet", "manetd")
local tunnel = Proto("manet_wrap", "manetd tunnelled packet")

local malformed = ProtoExpert.new("manet.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
local undecoded = ProtoExpert.new("manet.undecoded", "Not known", expert.group.UNDECODED, expert.severity.NOTE)
manet.experts = { malformed, undecoded }

-- A layout is made of parts. Each reads its bytes, and shows them in a tree.

---@class Reader
---@field tvb Tvb
---@field at integer
---@field limit integer

---@alias Part fun(from: Reader, tree: TreeItem): integer?

---@type table<string, ProtoField>
local fields = {}

--- The labels of the fields that are not shown under the name that filters use.
---@type table<string, string>
local LABELS = { call = "query number", caller = "origin", callee = "target", uplink = "upstream" }

---@param name string
---@param make fun(filter: string, title: string): ProtoField
---@return ProtoField
local function field(name, make)
    fields[name] = fields[name] or make("manet." .. name, LABELS[name] or (name:gsub(".*%.", ""):gsub("_", " ")))
    return fields[name]
end

---@param from Reader
---@param size integer
---@return TvbRange
local function take(from, size)
    if from.at + size > from.limit then
        error("it ends in the middle of a field", 0)
    end
    from.at = from.at + size
    return from.tvb:range(from.at - size, size)
end

--- A field of a fixed size. A short one also gives its value.
---@param name string
---@param size integer
---@param make fun(filter: string, title: string): ProtoField
---@return Part
local function fixed(name, size, make)
    local shown = field(name, make)
    return function(from, tree)
        local range = take(from, size)
        tree:add(shown, range)
        return size <= 4 and range:uint() or nil
    end
end

---@param name string
---@param size integer
---@param names? table<integer, string>
---@return Part
local function number(name, size, names)
    return fixed(name, size, function(filter, title)
        return (size > 4 and ProtoField.uint64 or ProtoField.uint32)(filter, title, base.DEC, names)
    end)
end

---@param name string
---@param size integer
---@return Part
local function signed(name, size)
    return fixed(name, size, ProtoField.int32)
end

---@param name string
---@param size integer
---@return Part
local function opaque(name, size)
    return fixed(name, size, ProtoField.bytes)
end

---@param name string
---@return Part
local function node(name)
    return fixed(name, 4, ProtoField.ipv4)
end

---@param ... Part
---@return Part
local function all(...)
    local parts = { ... }
    return function(from, tree)
        for _, part in ipairs(parts) do
            part(from, tree)
        end
    end
end

--- One byte, lowest bit first.
---@param ... string
---@return Part
local function flags(...)
    local bits, mask = {}, 1
    for index, name in ipairs({ ... }) do
        bits[index] = field(name, function(filter, title) return ProtoField.bool(filter, title, 8, nil, mask) end)
        mask = mask * 2
    end
    return function(from, tree)
        local range = take(from, 1)
        for _, bit in ipairs(bits) do
            tree:add(bit, range)
        end
        return range:uint()
    end
end

---@param title string
---@param part Part
---@return Part
local function group(title, part)
    return function(from, tree)
        local start = from.at
        local branch = tree:add(from.tvb:range(start, 0), title)
        part(from, branch)
        branch:set_len(from.at - start)
    end
end

--- A count, of one byte unless `size` says otherwise, and that many items.
---@param title string
---@param item Part
---@param size? integer
---@return Part
local function list(title, item, size)
    return group(title, function(from, tree)
        local count = take(from, size or 1):uint()
        tree:append_text(": " .. count)
        for _ = 1, count do
            item(from, tree)
        end
    end)
end

---@param part Part
---@return Part
local function optional(part)
    return function(from, tree)
        if take(from, 1):uint() ~= 0 then
            part(from, tree)
        end
    end
end

--- A part that is there only if bytes are left.
---@param part Part
---@return Part
local function trailing(part)
    return function(from, tree)
        if from.at < from.limit then
            part(from, tree)
        end
    end
end

---@param name string
---@return Part
local function text(name)
    local shown = field(name, ProtoField.string)
    return function(from, tree)
        local range = take(from, take(from, 1):uint())
        tree:add(shown, range, range:string(ENC_UTF_8))
    end
end

--- The question of a remote query is JSON, unless it has the mark of an admin's message.
---@return Part
local function question()
    local as_text, as_bytes = field("query", ProtoField.string), field("admin_message", ProtoField.bytes)
    return function(from, tree)
        local range = take(from, take(from, 1):uint())
        if range:len() > 0 and range:range(0, 1):uint() == 0xad then
            tree:add(as_bytes, range)
        else
            tree:add(as_text, range, range:string(ENC_UTF_8))
        end
    end
end

-- The layouts.

local boot, counter, level, hops = opaque("boot", 4), number("counter", 2), number("level", 1), number("hops", 1)
local class = number("class", 1, { [0] = "best effort", "bulk", "video", "voice" })
local any, leader, destination, cost = node("node"), node("leader"), node("destination"), number("cost", 1)
local hop = all(any, opaque("stamp", 4))
local path = group("path", all(hop, list("further hops", hop)))
local source_route = group("source route", all(node("caller"), list("further nodes", any)))
local label = all(boot, number("number", 4), number("distance", 2))
local reach = all(leader, hops, flags("poor"))
local probe = all(number("serial", 1), opaque("stamp", 4))
local silence, train = number("silence_hundredths", 1), number("train", 1)
local flood_id = all(node("origin"), boot, counter)
local assignments = all(list("assignments", all(node("gateway"), leader)), list("covered", leader))

local request = all(boot, counter, destination, class, number("radius", 1), number("steps", 1),
    flags("admit_poor", "request.shared"), optional(node("lost")), path)

local offer = all(class, label, hops, number("steps", 1),
    flags("of_refresh", "after_break", "offer.poor", "can_shorten", "offer.shared"),
    path, list("costs", cost), list("ahead", hop))

local position = group("position", all(signed("latitude", 4), signed("longitude", 4), optional(signed("altitude", 2)),
    optional(all(signed("east", 2), signed("north", 2), signed("up", 2)))))

local is_ipv6, prefix_length = flags("is_ipv6"), number("prefix_length", 1)
local prefix4, prefix6 = node("prefix"), fixed("prefix6", 16, ProtoField.ipv6)

---@type Part
local function prefix(from, tree)
    local address = is_ipv6(from, tree) % 2 == 1 and prefix6 or prefix4
    all(prefix_length, address)(from, tree)
end

local group4, group6 = node("group"), fixed("group6", 16, ProtoField.ipv6)

---@type Part
local function multicast_group(from, tree)
    (is_ipv6(from, tree) % 2 == 1 and group6 or group4)(from, tree)
end

local multicast_id = all(node("origin"), boot, multicast_group, number("number", 4))
local content_kind = number("content", 1, { [0] = "data", "query", "report", "leave" })
local packet_part = all(number("part", 1), number("parts", 1))

---@type Part
local function group_content(from, tree)
    if content_kind(from, tree) == 0 then
        packet_part(from, tree)
        local size = take(from, 2):uint()
        if size > 0 then
            tree:add(field("bytes", ProtoField.bytes), take(from, size))
        end
    end
end

local link_flags, step = flags("poor", "long_haul", "standby"), field("step", ProtoField.uint8)

--- The five bits above the flags hold one more than the step, or zero for none.
---@type Part
local function flags_and_step(from, tree)
    local above = math.floor((link_flags(from, tree) or 0) / 8)
    if above > 0 then
        tree:add(step, from.tvb:range(from.at - 1, 1), above - 1)
    end
end

local RATE_SOURCES = { [0] = "assumed", "loss", "probes", "signal", "bitrate", "throughput", "neighbor",
    [255] = "none" }

local summary = group("node summary", all(optional(text("name")), flags("never"),
    number("role", 1, { [0] = "none", "member", "gateway", "leader" }), level, optional(leader),
    list("links", all(any, cost, number("loss_percent", 1), number("minus_dbm", 1), flags("poor"),
        optional(text("problem"))), 2),
    trailing(list("rates", all(number("rate_kbit", 4), number("rate_source", 1, RATE_SOURCES)), 2)),
    trailing(list("groups", multicast_group)), trailing(optional(position))))

local part_index, part_count = number("part", 2), number("parts", 2)
local answer_bytes, answer_text = field("bytes", ProtoField.bytes), field("answer", ProtoField.string)

--- An answer is JSON or a node summary. Only its first part tells which, and a summary can be read
--- only if it fits in one part.
---@type Part
local function answer(from, tree)
    local index, count = part_index(from, tree), part_count(from, tree)
    local range = take(from, take(from, 2):uint())
    if index == 0 and range:len() > 0 and range:range(0, 1):string() == "{" then
        tree:add(answer_text, range, range:string(ENC_UTF_8))
    elseif count == 1 then
        summary({ tvb = from.tvb, at = from.at - range:len(), limit = from.at }, tree)
    elseif range:len() > 0 then
        tree:add(answer_bytes, range)
    end
end

---@alias Layouts table<integer, { [1]: string, [2]: Part }>

---@type Layouts
local MESSAGES = {
    [1] = { "hello", all(counter, number("next_within_ms", 2), number("report_version", 2)) },
    [2] = { "report", all(number("report_version", 2), number("part", 1), number("parts", 1),
        list("links", all(any, cost, flags_and_step))) },
    [3] = { "report wanted", all() },
    [4] = { "probe", probe },
    [5] = { "ack", probe },
    [6] = { "goodbye", all() },
    [7] = { "to", node("receiver") },
    [8] = { "challenge", opaque("nonce", 8) },
    [9] = { "response", opaque("nonce", 8) },
    [10] = { "flooded message", all(flood_id, number("distance", 2)) },
    [11] = { "receipt", all(flood_id, any, hops) },
    [12] = { "remote query", all(number("call", 4), number("attempt", 1), optional(node("callee")),
        number("first_part", 2), optional(question()), source_route) },
    [13] = { "answer", all(number("call", 4), source_route, flags("refused"), answer) },
    [14] = { "keepalive", all() },
    [15] = { "no data", all(probe, silence) },
    [16] = { "request", request },
    [17] = { "flooded request", request },
    [18] = { "refresh", all(request, list("detour", any)) },
    [19] = { "reply", offer },
    [20] = { "confirm", offer },
    [21] = { "error", all(destination, class) },
    [22] = { "backup", all(destination, class, label, number("age_ms", 4), flags("poor"), list("path", any),
        list("costs", cost), list("ahead", hop)) },
    [23] = { "last data", all(node("asker"), node("asked"), optional(silence)) },
    [24] = { "train probe", train },
    [25] = { "train end", train },
    [26] = { "train result", all(train, number("arrived", 1), number("spacing_us", 4)) },
    [27] = { "multicast", all(multicast_id, list("relays", any), group_content) },
    [28] = { "latest multicast", multicast_id },
    [29] = { "multicast wanted", multicast_id },
    [32] = { "activation", all(request, list("rejoin at", any), list("next leaders", leader), list("tried", any)) },
    [33] = { "walk", all(request, flags("informed", "backtracks", "returning"), number("fuel", 2),
        list("covered", any)) },
    [34] = { "echo", all(destination, hops, list("ahead", any)) },
    [35] = { "location", all(any, leader, hops) },
    [36] = { "spare", all(class, list("path", any)) },
}

local METRICS = { "link lifetime", "route lifetime", "distance", "separation", "delay", "bandwidth", "energy",
    "node lifetime", "power" }

---@type Layouts
local EXTENSIONS = {
    [1] = { "claim", all(optional(leader), number("energy_percent", 1), list("leaders in reach", reach)) },
    [2] = { "leader state", all(level, number("members", 2), optional(group("heir", hop)),
        list("inherits from", hop)) },
    [3] = { "hierarchy", list("landmarks", all(leader, level, number("cluster_hops", 1),
        flags("parentless", "past_one_gateway", "past_two_gateways"))) },
    [4] = { "member list", all(level, node("uplink"), optional(list("nodes", opaque("address_end", 2)))) },
    [5] = { "leaders", list("leaders", leader) },
    [6] = { "distance hints", list("distance hints", all(destination, label, hops)) },
    [7] = { "tree position", all(node("parent"), list("children", any)) },
    [8] = { "gateway", all(node("gateway"), list("borders", reach)) },
    [9] = { "path metrics", all(text("strategy"), flags("deliberate"),
        optional(number("lifetime_tenths", 2)), optional(position)) },
    [10] = { "reluctant", all() },
    [11] = { "relay", flags("never") },
    [12] = { "inquiry", all() },
    [13] = { "prefixes", list("prefixes", prefix) },
    [14] = { "clash", all(any, boot, boot) },
    [15] = { "receipt wanted", all() },
    [16] = { "MTU", number("mtu", 2) },
    [17] = { "name", text("name") },
    [18] = { "activity", flags("has_flow", "is_loaded", "is_beside_load") },
    [19] = { "reports wanted", list("nodes", any) },
    [20] = { "new neighbour", all() },
    [21] = { "breaks", number("breaks", 1) },
    [22] = { "exit priority", number("priority", 1) },
    [129] = { "relaying", assignments },
    [130] = { "lookup", all(level, flags("climbing")) },
    [131] = { "cluster transit", all(flags("guided"), assignments) },
    [132] = { "priority rules", all(number("copies", 1), number("answers", 1),
        flags("sum", "real_time", "last_attempt"),
        list("terms", all(number("metric", 1, METRICS), number("weight", 2)))) },
    [133] = { "budget", number("budget", 2) },
    [134] = { "backup wanted", all() },
}

-- Records, and the frame around them.

--- The names of the messages in the frame that is being read.
---@type string[]
local seen = {}

---@type Part
local function unread(from, tree)
    if from.at < from.limit then
        tree:add(take(from, from.limit - from.at), "unknown bytes"):add_proto_expert_info(undecoded)
    end
end

--- Records up to the reader's end. `rest` reads what follows the fields of each.
---@param name string
---@param layouts Layouts
---@param rest Part
---@return Part
local function records(name, layouts, rest)
    local names = {}
    for kind, layout in pairs(layouts) do
        names[kind] = layout[1]
    end
    local shown = field(name, function(filter, title) return ProtoField.uint8(filter, title, base.DEC, names) end)
    return function(from, tree)
        while from.at < from.limit do
            local kind, size = take(from, 1), take(from, 2):uint()
            local value, layout = { tvb = from.tvb, at = from.at, limit = from.at + size }, layouts[kind:uint()]
            take(from, size)
            local branch = tree:add(shown, kind):set_len(3 + size)
            if layouts == MESSAGES then
                seen[#seen + 1] = names[kind:uint()] or "unknown"
            end
            if layout then
                all(layout[2], rest)(value, branch)
            else
                branch:add_proto_expert_info(undecoded)
            end
        end
    end
end

local messages = records("message", MESSAGES, records("extension", EXTENSIONS, unread))
local version, length = number("version", 1), number("length", 2)
local PROTOCOLS = { "cob", "aodv", "arc-aodv", "arch", "owl", "link-cluster", "prds" }
local identity = all(number("protocol", 1, PROTOCOLS), node("sender"), opaque("sender_boot", 4))
local TRAILER_KINDS = { "broadcast", "unicast", [5] = "broadcast, refuses plain", [6] = "unicast, refuses plain" }
local trailer = group("trailer", all(number("trailer.kind", 1, TRAILER_KINDS), opaque("trailer.index", 8),
    number("trailer.counter", 8), opaque("trailer.tag", 16)))
local padding = field("padding", ProtoField.bytes)

---@type Part
local function frame(from, tree)
    local is_known = version(from, tree) == VERSION
    identity(from, tree)
    local size = length(from, tree) or 0
    local body = { tvb = from.tvb, at = from.at, limit = from.at + size }
    take(from, size);
    (is_known and messages or unread)(body, tree)
    -- Padding is zeros, whether it is the medium's or a train probe's, and a trailer's kind never is.
    if from.limit - from.at >= TRAILER_SIZE and from.tvb:range(from.at, 1):uint() ~= 0 then
        trailer(from, tree)
    end
    if from.at < from.limit then
        tree:add(padding, take(from, from.limit - from.at))
    end
end

---@param tvb Tvb
---@param packet Pinfo
---@param root TreeItem
---@return integer
function manet.dissector(tvb, packet, root)
    -- The EtherType is one for experiments, so others may use it too.
    if tvb:len() < 8 or tvb:range(0, #MAGIC):string() ~= MAGIC then
        return 0
    end
    local tree = root:add(manet, tvb:range(0, tvb:len()))
    seen = {}
    local is_whole, why = pcall(frame, { tvb = tvb, at = #MAGIC, limit = tvb:len() }, tree)
    if not is_whole then
        tree:add_proto_expert_info(malformed, tostring(why))
    end
    packet.cols.protocol = "MANET"
    packet.cols.info = tostring(tvb:range(4, 4):ipv4()) .. ": " .. table.concat(seen, ", ")
    return tvb:len()
end

local tunnel_kind = ProtoField.uint8("manet_wrap.kind", "kind", base.DEC, { [0] = "plain", "wants an answer" })

---@param tvb Tvb
---@param packet Pinfo
---@param root TreeItem
---@return integer
function tunnel.dissector(tvb, packet, root)
    root:add(tunnel, tvb:range(0, 1)):add(tunnel_kind, tvb:range(0, 1))
    packet.cols.protocol = "MANET"
    if tvb:len() > 1 then
        Dissector.get("ip"):call(tvb:range(1, tvb:len() - 1):tvb(), packet, root)
    end
    return tvb:len()
end

manet.fields, tunnel.fields = fields, { tunnel_kind }
DissectorTable.get("ethertype"):add(ETHERTYPE, manet)
DissectorTable.get("udp.port"):add(TUNNEL_PORT, tunnel)
