# Draws groups of bars as SVG. Each line of input is a bar, with tabs between its fields:
#   group, label, median, lowest, highest
# Each group has its own scale. The colours are mid-tones, to suit a light page and a dark one.
BEGIN {
    FS = "\t"
    WIDTH = 720; LEFT = 160; SPAN = 480; ROW = 20; HEADING = 36
    split("#2f81f7 #79b0f7 #8c959f #c9904a", COLOURS, " ")
}

{
    group[NR] = $1; label[NR] = $2; median[NR] = $3; low[NR] = $4; high[NR] = $5
    if (!($1 in most)) groups++
    if ($5 > most[$1]) most[$1] = $5
}

function with_commas(number) {
    number = int(number + 0.5)
    return number < 1000 ? number : with_commas(int(number / 1000)) sprintf(",%03d", number % 1000)
}

function text(x, y, attributes, words) {
    printf "<text x=\"%d\" y=\"%d\"%s>%s</text>\n", x, y, attributes, words
}

function bar(i, y, colour,    scale) {
    scale = SPAN / most[group[i]]
    text(LEFT - 8, y + 12, " text-anchor=\"end\"", label[i])
    printf "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"15\" rx=\"2\" fill=\"%s\"/>\n",
        LEFT, y, median[i] * scale, colour
    printf "<path d=\"M%.1f %dv7m0 -3.5H%.1fm0 -3.5v7\" fill=\"none\" stroke=\"#636c76\"/>\n",
        LEFT + low[i] * scale, y + 4, LEFT + high[i] * scale
    text(LEFT + high[i] * scale + 8, y + 12, "", with_commas(median[i]))
}

END {
    height = groups * HEADING + NR * ROW + 32
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\"", WIDTH, height
    printf " viewBox=\"0 0 %d %d\" role=\"img\"", WIDTH, height
    print " font-family=\"Helvetica, Arial, sans-serif\" font-size=\"13\" fill=\"#768390\">"
    print "<title>" title "</title>"
    for (i = 1; i <= NR; i++) {
        if (group[i] != group[i - 1]) {
            y += HEADING
            place = 0
            text(8, y - 9, " font-size=\"14\" font-weight=\"bold\"", group[i])
        }
        bar(i, y, COLOURS[++place])
        y += ROW
    }
    text(8, y + 22, " font-size=\"12\"", caption)
    print "</svg>"
}
