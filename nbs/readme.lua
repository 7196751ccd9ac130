-- The README lies one folder above the front page that it is made from, and so must its links.
function Link(link)
  if quarto.doc.is_format("gfm") and (link.target:match("%.ipynb$") or link.target:match("%.md$")) then
    link.target = "nbs/" .. link.target:gsub("^%./", "")
    return link
  end
end
