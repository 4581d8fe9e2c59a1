set P {{P}}
set L {{L}}
puts "moment [expr {$P * ($L / 2)}]"
