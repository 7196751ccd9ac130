-- Splits a formula at each \qquad that no bracket or environment encloses.
local function parts_of(tex)
  local parts, depth, start, k = {}, 0, 1, 1
  while k <= #tex do
    local token = tex:match("^\\%a+", k) or tex:match("^\\.", k) or tex:sub(k, k)
    if token == "{" or token == "\\begin" or token == "\\left" then depth = depth + 1 end
    if token == "}" or token == "\\end" or token == "\\right" then depth = depth - 1 end
    if token == "\\qquad" and depth == 0 then
      table.insert(parts, tex:sub(start, k - 1))
      start = k + #token
    end
    k = k + #token
  end
  table.insert(parts, tex:sub(start))
  return parts
end

-- Formulas that stand side by side become separate ones, which a narrow screen can stack.
local function stackable(block)
  if pandoc.utils.stringify(block):find("{#eq-", 1, true) then return end  -- it has one number
  return block:walk({ Math = function(formula)
    local parts = formula.mathtype == "DisplayMath" and parts_of(formula.text) or {}
    if #parts < 2 then return end
    local formulas = pandoc.List(parts):map(function(tex) return pandoc.Math("DisplayMath", tex) end)
    return pandoc.Span(formulas, { class = "formulas" })
  end })
end

-- A lesson whose other source is shown among the Internals ends with a link to it.
local function with_source(document)
  local name = quarto.doc.input_file:sub(#(quarto.project.directory or "") + 2):match("^(.*)%.ipynb$")
  local chapter = name and name:match("^[^/]+")
  local file = chapter and io.open(quarto.project.directory .. "/source/" .. chapter .. ".md")
  if not file then return end
  local anchor, text = "#" .. name:gsub("/", "-"), file:read("a")
  file:close()
  if not text:find(anchor .. "}", 1, true) then return end
  local link = pandoc.Link("the Internals", "/source/" .. chapter .. ".md" .. anchor)
  document.blocks:insert(pandoc.Para({ "The rest of this notebook's source is among ", link, "." }))
  return document
end

return { { Para = stackable, Plain = stackable }, { Pandoc = with_source } }
