---@meta
-- The types of as much of Wireshark's Lua API as the dissector uses, for lua-language-server.

---@class TvbRange
---@field uint fun(self): integer
---@field len fun(self): integer
---@field string fun(self, encoding?: integer): string
---@field ipv4 fun(self): userdata
---@field range fun(self, offset: integer, length: integer): TvbRange
---@field tvb fun(self): Tvb

---@class Tvb
---@field len fun(self): integer
---@field range fun(self, offset: integer, length: integer): TvbRange

---@class TreeItem
---@field add fun(self, what: Proto|ProtoField|TvbRange, where: TvbRange|string, value?: string|integer): TreeItem
---@field add_proto_expert_info fun(self, expert: ProtoExpert, text?: string)
---@field append_text fun(self, text: string)
---@field set_len fun(self, length: integer): TreeItem

---@class Pinfo
---@field cols { protocol: string, info: string }

---@class Proto
---@field fields table<any, ProtoField>
---@field experts ProtoExpert[]
---@field dissector fun(tvb: Tvb, packet: Pinfo, root: TreeItem): integer

---@type fun(name: string, title: string): Proto
Proto = Proto

---@alias PlainField fun(filter: string, title: string): ProtoField
---@alias NumberField fun(filter: string, title: string, base?: integer, names?: table<integer, string>): ProtoField

---@class ProtoField
---@field bool fun(filter: string, title: string, bits: integer, names: nil, mask: integer): ProtoField
---@field bytes PlainField
---@field int32 PlainField
---@field ipv4 PlainField
---@field ipv6 PlainField
---@field string PlainField
---@field uint8 NumberField
---@field uint32 NumberField
---@field uint64 NumberField
ProtoField = ProtoField

---@class ProtoExpert
---@field new fun(filter: string, text: string, group: integer, severity: integer): ProtoExpert
ProtoExpert = ProtoExpert

---@class Dissector
---@field get fun(name: string): Dissector
---@field call fun(self, tvb: Tvb, packet: Pinfo, root: TreeItem)
Dissector = Dissector

---@class DissectorTable
---@field get fun(name: string): DissectorTable
---@field add fun(self, key: integer, proto: Proto)
DissectorTable = DissectorTable

---@type { group: { MALFORMED: integer, UNDECODED: integer }, severity: { ERROR: integer, NOTE: integer } }
expert = expert

---@type { DEC: integer }
base = base

---@type integer
ENC_UTF_8 = ENC_UTF_8
